"""Predictive margins of a fitted regression."""
