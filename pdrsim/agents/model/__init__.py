"""Height and congestion functions, built in or the user's."""
