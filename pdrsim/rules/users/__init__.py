"""A user's rule: a class or a function for its vertices, and one for its edges."""
