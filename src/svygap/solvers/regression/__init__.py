"""Fitting generalised linear, multinomial and ordinal models."""
