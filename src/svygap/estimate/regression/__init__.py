"""Generalised linear, multinomial and ordinal models."""
