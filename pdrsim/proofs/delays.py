from pdrsim.proofs.optimality import gain_by_switching, prove_equilibrium, resource_terms  # noqa: F401  FORWARD  # fmt: skip
