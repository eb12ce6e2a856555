"""The demonstration: a real gap, its decomposition, and what the numbers mean."""

import textwrap
from importlib import resources

import pandas as pd

from svygap import datasets
from svygap.cli.remedies import shell_word
from svygap.decompose.mean.analysis import decompose_mean
from svygap.design.public import SurveyDesign
from svygap.errors import SvygapError
from svygap.registry.options import path_of

_CODE = """\
    import svygap as sg

    data = sg.datasets.load("nhanes")
    design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
    gap = sg.decompose_mean("high_cholesterol ~ age_group * sex", design, group="race",
                            reference="White", compare="Black", family="binomial")"""


def demonstration() -> str:
    """The text that `svygap demo` prints."""
    design = SurveyDesign(datasets.load("nhanes"), weights="weight", strata="stratum", psu="psu")
    gap = decompose_mean(
        "high_cholesterol ~ age_group * sex",
        design,
        group="race",
        reference="White",
        compare="Black",
        family="binomial",
    )
    words = [*_meaning(gap.tidy().set_index("term")), f"Data: {datasets.describe('nhanes')}"]
    paragraphs = (textwrap.fill(paragraph, 96) for paragraph in words)
    return "\n\n".join([repr(gap), "What this means", *paragraphs, "The same in Python:", _CODE])


def write_starter(name: str) -> str:
    """Write the commented analysis file, never over another, and say what to do with it."""
    path = path_of(name)
    content = (resources.files("svygap.cli") / "starter.toml").read_bytes()
    try:
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        raise SvygapError(f"{path} exists already. Name a new file.") from None
    return f"Wrote {path}. Run it with: svygap run {shell_word(str(path))} --out report"


def _meaning(table: pd.DataFrame) -> list[str]:
    points = 100 * table[["estimate", "conf_low", "conf_high"]]
    level, share = points["estimate"], table.loc["percent_explained"]

    def with_interval(term: str) -> str:
        return "{:.1f} percentage points (95% interval {:.1f} to {:.1f})".format(*points.loc[term])

    return [
        f"In 2009-2010, {level['observed']:.1f}% of Black Americans aged 6 and over had high "
        f"cholesterol, against {level['reference']:.1f}% of White Americans. The gap, Black "
        f"minus White, is {with_interval('total')}.",
        "The two groups differ in age and sex. If Black Americans had the same risk as White "
        f"Americans of their own age and sex, {level['expected']:.1f}% would be expected to have "
        f"high cholesterol. So age and sex explain {with_interval('explained')}, which is "
        f"{share['estimate']:.0f}% of the gap (95% interval {share['conf_low']:.0f}% to "
        f"{share['conf_high']:.0f}%).",
        f"The other {with_interval('unexplained')} are unexplained. That means only that these "
        "covariates do not account for them; it does not say what does. The intervals allow for "
        "the survey's weights, strata and clusters.",
    ]
