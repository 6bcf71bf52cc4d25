from pdrsim.proofs.prover import Schedule  # noqa: F401  FORWARD  # fmt: skip
