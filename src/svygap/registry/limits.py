"""The largest request, in Python and on the command line. Past these, it is probably a mistake.

Where a product is limited, it is the size of an array or the work of a fit that must be.
"""

import math
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn

from svygap.errors import SvygapError
from svygap.progress import step


class TooLarge(SvygapError):
    """The request is past a limit."""


class OutOfMemory(TooLarge, MemoryError):
    """The request is within the limits, but too large for this machine."""


@dataclass(frozen=True)
class Limit:
    """The most that there may be of something, and the cheaper way."""

    most: int
    remedy: str

    def require(self, subject: str, /, **sizes: int) -> None:
        """Refuse sizes whose product is too large. Each keyword names what is counted."""
        if (product := math.prod(map(int, sizes.values()))) <= self.most:
            return
        named = {name.replace("_", " "): size for name, size in sizes.items() if size != 1}
        count = " × ".join(f"{size:,} {name}" for name, size in named.items())
        count += f" = {product:,}" if len(named) > 1 else ""
        self.refuse(f"{subject} has {count}")

    def refuse(self, fact: str) -> NoReturn:
        raise TooLarge(f"{fact}, and the limit is {self.most:,}. {self.remedy}")


_MERGE = (
    "Merge levels with recode() or cut(), and check that no quantity or identifier is taken for a "
    "category."
)
_IN_PARTS = "Ask for fewer domains, times or quantiles, or take one subset() at a time."

REPLICATES = Limit(
    1_000_000, "Use bootstrap(2000), whose standard errors vary by about 2% with the seed."
)
JACKKNIFE_PSUS = Limit(
    50_000,
    "Name the PSUs with psu= if there are any. Otherwise leave out the jackknife, which gives "
    "Taylor linearisation, or use bootstrap().",
)
REPLICATE_WEIGHTS = Limit(
    10_000_000_000, "Use fewer replicates, as with bootstrap(500), or Taylor linearisation."
)
DRAWS = Limit(1_000_000, "Leave out draws=, or raise it only as far as a warning asks.")
SIMULATED_ROWS = Limit(200_000_000_000, "Lower draws=, or use a bootstrap of fewer replicates.")

POINTS = Limit(10_000, "A few hundred draw a smooth curve; ask for fewer.")
"""Times, quantiles or age breaks."""
GRID = Limit(10_000, "A grid of 1,000 serves quantiles from 0.005 to 0.995; lower grid=.")
ROW_VALUES = Limit(
    1_000_000_000, "Ask for fewer of these, or for fewer rows by taking one subset at a time."
)
"""Rows times what each has a value for: columns, times, quantiles or a grid."""
PERSON_YEARS = Limit(1_000_000_000, "Keep only the columns that the design and the models use.")
"""Rows times columns."""
VISITS = Limit(100_000_000, "time= is the column of waves; round it, if it holds exact times.")
"""Subjects times waves, for each of which a causal decomposition has a row."""

GROUPS = Limit(4_000, _MERGE)
SUBGROUPS = Limit(100, _MERGE)
"""Those of a decomposition, each of which has its own models."""
TABLE_CELLS = Limit(2_000, _MERGE)
"""Those of a two-way table, whose test takes their covariance matrix apart."""
MODELS = 20
DOMAINS = Limit(200_000, _MERGE)
ESTIMATES = Limit(1_000_000, _IN_PARTS)
TOTALS = Limit(10_000_000, _IN_PARTS)
"""Behind descriptive estimates: domains times categories times the levels of a standard."""
UNCERTAINTY = Limit(500_000_000, f"{_IN_PARTS} Fewer replicates or draws take less too.")
"""Estimates times the replicates, draws, PSUs or calibration totals that are held for each."""

MODEL_COLUMNS = Limit(4_000, _MERGE)
"""Also the levels of a factor, and the coefficients of a multinomial model."""
SPLINE_COLUMNS = Limit(1_000, "A df of 3 to 10 fits most curves.")
DEGREE = Limit(100, "A spline, such as ns(x, df=5), is steadier than a high power.")
FORMULA_PRODUCTS = Limit(100_000, "Name the interactions that you need.")
"""Terms that `*`, `:` and `**` multiply out to, before repeats are dropped."""
CALIBRATION_TOTALS = Limit(
    5_000, "Merge levels, or use replicates, as with bootstrap(), which have no such limit."
)

INDEX_CELLS = Limit(
    5_000, "Take larger areas or fewer groups, or use replicates, as with bootstrap()."
)
"""Behind one index of rates, whose Taylor variance takes time as the square of their number."""
COVARIANCE = Limit(
    20_000, "contrast() and test() allow for the covariance without it; or take a subset()."
)
JOINT = Limit(5_000, "Choose fewer by term or by label, or ask for fewer times or quantiles.")
"""Estimates in one test, or on one curve of simultaneous bands."""
MARGINS = Limit(20_000, "Give at= fewer values, or by= fewer subgroups.")
SERIES = Limit(1_000, "Analyse a subset() or fewer groups, or draw the rows of tidy() yourself.")
PANELS = Limit(200, SERIES.remedy)

# The command's alone: what a flag or an analysis file may hold.
ANALYSES = 200
FILE_BYTES = 1_000_000
FORMULA_CHARACTERS = 5_000
POWER = 10
NAMES = 10_000
"""Items in a list of columns, files or labels."""


@contextmanager
def computing(description: str) -> Iterator[None]:
    """Work that may be large: it shows its progress, and says what to cut if memory runs out."""
    try:
        with step(description):
            yield
    except MemoryError as error:
        if isinstance(error, OutOfMemory):
            raise
        # A notebook keeps the last error, which would keep the arrays of every frame.
        traceback.clear_frames(error.__traceback__)
        raise OutOfMemory(
            f"There is not enough memory for {description}. Cut down whichever is large: the "
            "domains, groups, times or quantiles, the levels of factors, or the replicates or "
            "draws. Reading only the columns in use frees memory too."
        ) from None
