"""The largest request that the command accepts. Past these, it is probably a mistake."""

ANALYSES = 200
FILE_BYTES = 1_000_000

REPLICATES = 10_000
GRID = 2_000
POSTERIOR_DRAWS = 100_000
SIMULATION_DRAWS = 10_000
POINTS = 200
"""Quantiles, times or age breaks."""

GROUPS = 50
DOMAINS = 2_000
"""Combinations of the levels of `by`."""
FACTOR_LEVELS = 200
MODEL_COLUMNS = 500
MODELS = 20

FORMULA_CHARACTERS = 5_000
FORMULA_PRODUCTS = 5_000
"""Terms that `*`, `:` and `**` multiply out to, before repeats are dropped."""
POWER = 10
SPLINE_COLUMNS = 30

NAMES = 10_000
"""Items in a list of columns, files or labels."""
