"""The command line: arguments in, text or JSON out."""

from femspde.cli.commands import main, program

__all__ = ["main", "program"]
