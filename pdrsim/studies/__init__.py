"""The planner's questions, built on simulation: check, margin, sweep, upgrade and report."""
