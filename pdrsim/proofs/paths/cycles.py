from pdrsim.proofs.paths.searches import cancel_cycles, list_acyclic, list_used  # noqa: F401  FORWARD  # fmt: skip
