"""Survey designs, and the way from their data to the arrays of an analysis."""
