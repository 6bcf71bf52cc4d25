"""The speed and memory of a round, on a CPU, a GPU or several ranks."""
