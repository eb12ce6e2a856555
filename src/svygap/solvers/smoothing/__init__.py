"""Kernel fits over time, and their bandwidths."""
