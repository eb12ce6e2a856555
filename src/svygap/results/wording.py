"""The words that a reader sees for the names in `tidy()`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Wording:
    """What tables, plots and sentences call variables, expressions, terms and keys."""

    words: Mapping[str, str] = field(default_factory=dict)

    def of(self, name: object) -> str:
        """The words for a name, which is itself if it has none."""
        return self.words.get(str(name), str(name))

    def rows(self, tidy: pd.DataFrame) -> pd.DataFrame:
        """Rows of `tidy()` with words in place of the names of terms and variables."""
        named = (key for key in ("term", "covariate", "variable") if key in tidy)
        return tidy.assign(**{key: tidy[key].map(self.of) for key in named})
