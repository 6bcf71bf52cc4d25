from pdrsim.proofs.proof import Buffers, Routing, Slab, added_slabs, edge_loads, no_routing, routing_of  # noqa: F401, E501, I001  FORWARD  # fmt: skip
