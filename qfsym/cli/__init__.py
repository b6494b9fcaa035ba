"""The command line."""

from qfsym.cli.commands import main

__all__ = ["main"]
