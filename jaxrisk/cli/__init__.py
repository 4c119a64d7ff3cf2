"""The command line."""

from jaxrisk.cli.commands import main

__all__ = ["main"]
