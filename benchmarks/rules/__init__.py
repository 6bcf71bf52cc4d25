"""How many rounds the rules need, and what a round of each costs."""
