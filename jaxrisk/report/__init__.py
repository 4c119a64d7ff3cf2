"""Results for people: tables that the terminal shares, charts, and self-contained pages."""
