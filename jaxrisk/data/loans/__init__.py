"""Reading a table of loans, and the correlations of their sectors."""

from jaxrisk.data.loans.reading import Loans, read_loans

__all__ = ["Loans", "read_loans"]
