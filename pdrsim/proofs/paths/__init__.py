"""The arc layout, shortest paths, cycles, and splitting a flow into paths."""
