from pdrsim.proofs.optimality import least_cost, prove_cost, routed_cost  # noqa: F401  FORWARD  # fmt: skip
