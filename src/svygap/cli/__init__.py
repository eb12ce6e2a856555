"""The `svygap` command."""

from svygap.cli.app import main

__all__ = ["main"]
