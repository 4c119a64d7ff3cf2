"""From a grid of cells to dated series."""
