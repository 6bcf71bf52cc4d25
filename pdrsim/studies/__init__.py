"""The planner's questions, built on simulation: margin and sweep."""
