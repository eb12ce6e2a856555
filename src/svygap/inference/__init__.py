"""Estimates, intervals and tests: uncertainty without any knowledge of designs."""
