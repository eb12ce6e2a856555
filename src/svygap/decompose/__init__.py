"""Decompositions of a gap between groups."""
