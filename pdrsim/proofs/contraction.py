from pdrsim.proofs.prices import Contraction, vertex_cut  # noqa: F401  FORWARD  # fmt: skip
