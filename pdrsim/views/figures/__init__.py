"""What Matplotlib draws: `pdrsim.plot`, the animation, and the pictures of a report."""
