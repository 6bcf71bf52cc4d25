"""Whole runs, and the commands on their trajectories."""
