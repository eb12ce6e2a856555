"""Table 1 and two-way tables."""
