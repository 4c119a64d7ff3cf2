"""Studies and benchmarks too long for the tests."""
