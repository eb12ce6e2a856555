"""Numerical fitting: arrays and weights in, parameters and influence values out."""
