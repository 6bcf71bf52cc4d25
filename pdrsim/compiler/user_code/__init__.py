"""A user's code, stored as a recipe, rebuilt from that, and compiled with Python's meaning."""
