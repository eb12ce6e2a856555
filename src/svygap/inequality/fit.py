"""`fit_rates`: Bayesian trends in rates, from a table of counts and populations."""

from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd

from svygap.analysis import Plan, analysis
from svygap.arrays import Booleans, Floats
from svygap.design.labelling import Labels
from svygap.design.replicates.schemes import settled_seed
from svygap.errors import Notes, SvygapError, counted, quoted, require_choice, require_count
from svygap.inequality.cells import Cells
from svygap.inequality.layout import key_columns
from svygap.inequality.rates import Rates
from svygap.inequality.requests import checks_for
from svygap.inequality.result import described, require_number
from svygap.inequality.table import CountTable, read_counts
from svygap.inference.estimate import Estimate
from svygap.inference.parallel import run_blocks
from svygap.inference.uncertainty import Draws
from svygap.registry import limits
from svygap.results import references
from svygap.results.about import About, Fact, model_fact
from svygap.results.document import Facts, label_text
from svygap.results.titles import titled
from svygap.results.wording import Wording
from svygap.solvers.rates.counts import MOST_CENSORED, Counts
from svygap.solvers.rates.trend import Prior, Trend, sample_trend

_LEAST_EFFECTIVE_SHARE = 0.25
_ENOUGH_EFFECTIVE_DRAWS = 1000
_LARGEST_RATE = 1e150
"""Beyond this the variance of the draws overflows."""


CountFamily = Literal["poisson", "binomial"]


@analysis
def fit_rates(
    table: pd.DataFrame,
    *,
    count: str,
    population: str,
    time: str,
    group: str | None = None,
    age: str | None = None,
    area: str | None = None,
    family: CountFamily = "poisson",
    draws: int = 4000,
    seed: int | None = None,
    suppressed_below: int | None = None,
    suppressed: str | None = None,
    zeros_shown: bool | None = None,
    prior_mean: float = -6.0,
    prior_sd: float = 5.0,
    prior_step_sd: float = 1.0,
    scale: float | None = None,
) -> Plan[Rates]:
    """Smooth each series of counts with a random walk in the log, or logit, of its rate.

    Parameters
    ----------
    table
        One row for each group, age band, area and period. A missing count is never read as zero.
    count, population, time, group, age, area
        The names of the columns. Periods may be unequally spaced.
    family
        "poisson" for events in person-time, or "binomial" for cases among people.
    draws, seed
        The number of posterior draws, and the seed that makes them repeatable.
    suppressed_below
        Take missing counts to be below this number, such as 10 for deaths in CDC WONDER. By
        default they are unobserved, and say nothing of the rate.
    suppressed
        A column or condition that marks the suppressed counts, if others are merely missing.
    zeros_shown
        Whether the source prints zeros, so that a suppressed count is at least 1. By default,
        whether the table holds a zero.
    prior_mean, prior_sd
        The normal prior of the first period's log or logit rate.
    prior_step_sd
        The scale of the half-normal prior of σ, the standard deviation of a typical step.
    scale
        Print and plot rates per this many people. The default is 100,000, or 1 for a binomial
        proportion above 1%. `tidy()` is always per person.

    Examples
    --------
    >>> import pandas as pd, svygap as sg
    >>> made_up = pd.DataFrame({"year": [2020, 2021, 2022], "deaths": [300, 310, 290], "n": 1e6})
    >>> rates = sg.fit_rates(made_up, count="deaths", population="n", time="year", seed=1)
    >>> rates.tidy().estimate.round(4).tolist()
    [0.0003, 0.0003, 0.0003]
    """
    require_choice("family", family, get_args(CountFamily))
    require_count("draws", draws, 100)
    seed = settled_seed(seed)
    if scale is not None:
        require_number("scale", scale)
    if time is None:
        raise SvygapError("time= must name the column of periods, even if there is only one.")
    prior, binomial, notes = (
        _prior(prior_mean, prior_sd, prior_step_sd),
        family == "binomial",
        Notes(),
    )
    names = key_columns(area=area, group=group, age=age, time=time)
    data = read_counts(table, names, count, population, suppressed, binomial, notes)
    limits.UNCERTAINTY.require("The table of rates", estimates=data.count.size, draws=draws)
    hidden = _hidden_range(data, suppressed_below, suppressed, zeros_shown)
    censored = data.suppressed & bool(hidden)
    facts = _check_counts(data, censored, hidden, notes)
    counts = [
        Counts(y, n, binomial, withheld, hidden)
        for y, n, withheld in zip(data.count, data.population, censored, strict=True)
    ]
    is_common = binomial and np.nansum(data.count) > 0.01 * data.population.sum()
    scale = scale or (1 if is_common else 100_000)
    needs = [*names.values(), count]
    wording = Labels.carried_by(table).wording(needs, (), pd.Index(needs)).keyed(**names)
    fit = partial(
        _fit,
        data,
        counts,
        wording,
        wording.in_title(count),
        family,
        prior,
        draws,
        seed,
        scale,
        facts,
        notes,
    )
    return Plan(fit, checks_for(data.layout))


def _fit(
    data: CountTable,
    counts: list[Counts],
    wording: Wording,
    subject: str,
    family: CountFamily,
    prior: Prior,
    draws: int,
    seed: int,
    scale: float,
    facts: Facts,
    notes: Notes,
) -> Rates:
    steps, spacing = _steps(data)
    series = list(zip(counts, np.random.SeedSequence(seed).spawn(len(counts)), strict=True))
    trends = run_blocks(partial(_sample, steps, prior, draws), series, "series")

    layout = data.layout
    labels = layout.labels(layout.units, ["rate"], by_age=True)
    samples = np.vstack([trend.rates for trend in trends]).T
    if not samples.max() < _LARGEST_RATE:
        raise SvygapError(
            "The priors are so wide that rates in periods without a count are unbounded. Lower "
            "prior_sd or prior_step_sd, or leave out the periods at the ends that have no counts."
        )
    estimate = Estimate(labels, samples.mean(axis=0), Draws(samples), np.full(len(labels), np.inf))
    diagnostics = (
        labels.iloc[:: len(layout.times), :-2]
        .reset_index(drop=True)
        .assign(
            sigma=[trend.sigma for trend in trends],
            effective_draws=[trend.effective_draws for trend in trends],
            efficiency=[trend.efficiency for trend in trends],
        )
    )
    effective = diagnostics["effective_draws"].to_numpy()
    if (poor := effective < min(_LEAST_EFFECTIVE_SHARE * draws, _ENOUGH_EFFECTIVE_DRAWS)).any():
        notes.warn(
            "few_draws",
            f"The {draws:,} draws for {data.describe_series(poor)} are worth as few as "
            f"{effective.min():,.0f} independent ones, so intervals are imprecise. See "
            "diagnostics(); raise draws=, or merge periods or age bands.",
        )
    link = "logit" if family == "binomial" else "log"
    walk = f"counts, with a random walk in the {link} rate of each series"
    facts = (
        model_fact(f"{family} {walk}", f"one of {family.replace('poisson', 'Poisson')} {walk}"),
        ("Series", f"{len(trends):,}, over {spacing}"),
        *facts,
        Fact(
            "Priors",
            f"first {link} rate normal (mean {prior.initial_mean:g}, sd {prior.initial_sd:g}); "
            f"sigma half-normal (scale {prior.step_sd:g})",
            "The priors were {}.",
            words=f"normal for the first {link} rate (mean {prior.initial_mean:g}, SD "
            f"{prior.initial_sd:g}) and half-normal for the SD of its steps (scale "
            f"{prior.step_sd:g})",
        ),
        Fact(
            "Posterior",
            f"means and quantiles of {draws:,} draws, worth at least {effective.min():,.0f} "
            f"independent ones (seed {seed})",
            "Counts were smoothed over time by a Bayesian random-walk model ({1}). Estimates and "
            "credible intervals are posterior {0}.",
            references.DONEGAN_2021,
        ),
    )
    about = About("", unit="Rate", seed=seed, wording=wording)
    return Rates(
        estimate,
        described(about, estimate, titled("Rates of {}", subject), facts, notes),
        _scale=scale,
        _time_name=wording.key("time"),
        _cells=Cells(layout, estimate, population=data.population.reshape(layout.shape)),
        _subject=subject,
        _diagnostics=diagnostics,
    )


def _sample(
    steps: Floats, prior: Prior, draws: int, series: tuple[Counts, np.random.SeedSequence]
) -> Trend:
    return sample_trend(series[0], steps, prior, draws, np.random.default_rng(series[1]))


def _prior(mean: float, sd: float, step_sd: float) -> Prior:
    require_number("prior_mean", mean, positive=False)
    require_number("prior_sd", sd)
    require_number("prior_step_sd", step_sd)
    return Prior(float(mean), float(sd), float(step_sd))


def _hidden_range(
    data: CountTable, below: int | None, suppressed: str | None, zeros_shown: bool | None
) -> range:
    """The values that a suppressed count can have; none if missing counts are unobserved."""
    if below is None:
        if suppressed is not None or zeros_shown is not None:
            raise SvygapError("suppressed= and zeros_shown= apply only with suppressed_below=.")
        return range(0)
    require_count("suppressed_below", below, 2, MOST_CENSORED)
    if zeros_shown is None:
        zeros_shown = bool((data.count == 0).any())
    if not isinstance(zeros_shown, bool | np.bool_):
        raise SvygapError(f"zeros_shown must be true or false; got {quoted(zeros_shown)}.")
    return range(int(zeros_shown), below)


def _check_counts(data: CountTable, censored: Booleans, hidden: range, notes: Notes) -> Facts:
    """Say how missing counts are treated, and where the counts leave much to the prior."""
    unobserved = np.isnan(data.count) & ~censored
    if (unknown := np.asarray(unobserved.all(axis=1))).any():
        raise SvygapError(
            f"Every count is missing for {data.describe_series(unknown)}. Leave it out, or give "
            "suppressed_below= if the counts were withheld for being small."
        )
    if unobserved.any() and not hidden:
        notes.warn(
            "missing_counts",
            f"{counted(unobserved.sum(), 'missing count')} taken as unobserved. If small counts "
            "were suppressed, that overstates the rates: give the threshold as suppressed_below=.",
        )
    if small := int(((data.count >= hidden.start) & (data.count < hidden.stop)).sum()):
        notes.warn(
            "not_suppressed",
            f"The table shows {counted(small, 'count')} from {hidden.start} to {hidden[-1]}, the "
            "range that is said to be suppressed. Check suppressed_below= and zeros_shown=.",
        )
    has_cases = (data.count > 0) | (censored & (hidden.start > 0))
    if (bare := ~np.asarray(has_cases.any(axis=1))).any():
        notes.add(
            "no_case",
            f"No case is known for {data.describe_series(bare)}. The counts bound such a rate "
            "from above, and how far below that it lies is decided by the prior.",
        )
    if (excessive := np.nansum(data.count, axis=1) > data.population.sum(axis=1)).any():
        notes.warn(
            "cases_above_population",
            f"There are more cases than people for {data.describe_series(excessive)}. Check that "
            "count= and population= are not swapped, and that the population is not in thousands.",
        )
    parts = [f"{unobserved.sum():,} unobserved"] if unobserved.any() else []
    if censored.any():
        parts.append(f"{censored.sum():,} known to be from {hidden.start} to {hidden[-1]}")
    return (("Missing counts", "; ".join(parts)),) if parts else ()


def _steps(data: CountTable) -> tuple[Floats, str]:
    """The gaps between periods in units of the median gap, and the periods in words."""
    times, gaps, unit = data.layout.times, data.periods.gaps, data.periods.unit
    if not len(gaps):
        return gaps, f"the one period {label_text(times[0])}"
    text = f"{len(times):,} periods from {label_text(times[0])} to {label_text(times[-1])}"
    typical = np.sort(gaps)[(len(gaps) - 1) // 2]
    if unit == "label":
        text += ", taken as equally spaced"
    elif not np.allclose(gaps, typical, rtol=1e-6, atol=0):
        text += f", unequally spaced; sigma is for a step of {typical:g} {unit}".rstrip()
    return gaps / typical, text
