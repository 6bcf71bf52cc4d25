"""A user's code, captured as plain data and rebuilt from that."""
