"""Positions and market data together: books, historical simulation, backtests and stress."""
