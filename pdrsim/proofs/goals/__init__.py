"""One file for each goal. goal.py says what such a file holds."""
