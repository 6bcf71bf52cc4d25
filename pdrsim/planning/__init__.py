"""The planner's side: the centralised router, and margins, failures, upgrades and the report."""
