"""What each goal means, and how it is proved, verified and put in words. Begin with goal.py."""
