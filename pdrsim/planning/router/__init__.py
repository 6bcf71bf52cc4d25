"""The centralised solver, which is no part of the society of agents."""
