"""From returns to a model, and the file that keeps it."""
