from pdrsim.proofs.goals.fit import is_tight, share_of_traffic, what_fits, what_is_open  # noqa: F401  FORWARD  # fmt: skip
