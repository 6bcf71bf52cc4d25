from pdrsim.proofs.goals.findings import combined  # noqa: F401  FORWARD
