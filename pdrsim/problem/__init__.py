"""Networks, demands, events and generators, as plain arrays."""
