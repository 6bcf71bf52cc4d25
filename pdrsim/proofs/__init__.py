"""Proofs in float64, independent of the agents: routings, prices, and the check of both."""
