"""Reads a table from a file as people and programs save it."""

from svygap.data.read.file import read

__all__ = ["read"]
