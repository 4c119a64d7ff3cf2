"""From a grid of cells to positions."""
