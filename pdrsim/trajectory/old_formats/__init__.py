"""All that only old trajectories need: migrations, old proofs and retired versions of wave."""
