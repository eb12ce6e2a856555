"""Types of the values that name things: levels of a variable, groups, terms."""

from collections.abc import Hashable
from typing import TypeAlias

Label: TypeAlias = Hashable
"""One value of a column or of a result's key, such as "Black", 3 or True."""
