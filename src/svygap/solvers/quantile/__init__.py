"""Weighted distributions and quantile regression."""
