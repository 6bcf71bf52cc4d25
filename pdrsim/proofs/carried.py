from pdrsim.proofs.optimality import best_tolls, prove_carried, value_of  # noqa: F401  FORWARD  # fmt: skip
