"""The command line: arguments in, text or JSON out."""

from femspde.cli.commands import main

__all__ = ["main"]
