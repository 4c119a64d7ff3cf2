"""The command line."""

from jaxrisk.cli.dispatch import main

__all__ = ["main"]
