"""Taylor linearisation: influence values, their totals in each PSU, and the spread of those."""
