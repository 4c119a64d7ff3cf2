"""What is learned about a loss before sampling: modes, directions, twists, allocations."""
