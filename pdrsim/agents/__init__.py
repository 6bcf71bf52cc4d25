"""What one vertex or one edge does in a round, written once for every back end."""
