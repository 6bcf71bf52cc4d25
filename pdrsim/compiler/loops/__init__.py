"""Share a step's loops over commodities among a GPU's threads, or reorder them for a CPU."""
