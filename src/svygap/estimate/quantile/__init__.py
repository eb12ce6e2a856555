"""Quantiles and quantile regression."""
