"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Booleans = NDArray[np.bool_]
Numbers = NDArray[Any]
"""Real or complex numbers: what a smooth function of an estimate must accept."""
