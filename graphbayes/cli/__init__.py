"""The `graphbayes` command; docs/command.md describes it."""

from graphbayes.cli.entry import main

__all__ = ["main"]
