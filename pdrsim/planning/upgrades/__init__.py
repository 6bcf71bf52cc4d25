"""The cheapest extra capacity: the states that must fit, and plans in any amounts or in modules."""
