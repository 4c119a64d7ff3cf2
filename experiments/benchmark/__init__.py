"""Error per second, beside NumPy, OpenTURNS and QMCPy."""
