"""Heights, congestions and delays, built in or the user's. calling.py calls them."""
