from pdrsim.proofs.paths.searches import find_distances, grow_tree  # noqa: F401  FORWARD  # fmt: skip
