"""Rates, their trends and measures of inequality between them."""
