"""Descriptive estimates and regression models."""
