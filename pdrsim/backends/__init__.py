"""Back ends own the arrays and launch the agents. They hold no maths."""
