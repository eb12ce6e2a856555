"""Expressions and formulas: one language, with one table of functions."""
