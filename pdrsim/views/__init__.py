"""What people read and watch: summaries, tables, plots, animations and the player."""
