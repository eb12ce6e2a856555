"""Provoking a message and following it, and right answers from NumPy and SciPy alone."""

import re
import warnings

import numpy as np
import pytest
from scipy import optimize

import svygap as sg
from tests.support import design_of


def said(call, *arguments, **options):
    """The error or the first warning of a call."""
    with warnings.catch_warnings(), pytest.raises((sg.SvygapError, sg.SvygapWarning)) as caught:
        warnings.simplefilter("error", sg.SvygapWarning)
        call(*arguments, **options)
    return str(caught.value)


def code_in(message):
    """What a message spells out between double quotes."""
    return re.findall(r'"(.*?)"', message)


def of(formula, **options):
    return {"formula": formula, **options}


def analysis(method, **defaults):
    """`method` with every input as an option: `new` goes to assign(), and `rows` to subset()."""

    def run(**changes):
        options = defaults | changes
        formula, data = options.pop("formula"), options.pop("data")
        design = design_of(data).assign(**options.pop("new", {}))
        rows = options.pop("rows", None)
        return method(formula, design.subset(rows) if rows else design, **options)

    return run


def followed(run, advice, wrong, remedy):
    """The result once `remedy`, which may be a function of the message, has changed `wrong`."""
    message = said(run, **wrong)
    assert advice in message, message
    return run(**wrong | (remedy(message) if callable(remedy) else remedy))


def each_remedy(*cases):
    """Cases of: words of the message, the options that provoke it, their remedy, the answer."""
    names = ("advice", "wrong", "remedy", "right")
    return pytest.mark.parametrize(names, cases, ids=[case[0] for case in cases])


def estimates(result, *terms):
    table = result.tidy()
    return (table[table.term.isin(terms)] if terms else table).estimate.to_numpy()


def mean_of(rows, name):
    return np.average(rows.eval(name), weights=rows.weight)


def matrix(rows, terms):
    return np.column_stack([np.ones(len(rows)), *(rows.eval(term) for term in terms)])


def least_squares(rows, outcome, *terms):
    """Weighted, with an intercept. The outcome and the terms are for `DataFrame.eval`."""
    root = np.sqrt(rows.weight.to_numpy())
    x, y = matrix(rows, terms), rows.eval(outcome).to_numpy(float)
    return np.linalg.lstsq(x * root[:, None], y * root, rcond=None)[0]


def _risk_sets(rows, entry, exit_, event):
    """The rows with an event, and who is at risk at each of those."""
    start, end = (rows.eval(time).to_numpy() for time in (entry, exit_))
    events = np.flatnonzero(rows.eval(event))
    return events, (start < end[events, None]) & (end[events, None] <= end)


def product_limit(rows, time, entry="0 * t", exit_="t", event="binary"):
    """Kaplan and Meier's survival, where no two events are tied."""
    events, at_risk = _risk_sets(rows, entry, exit_, event)
    weights, by_then = rows.weight.to_numpy(), rows.eval(exit_).to_numpy()[events] <= time
    return np.prod(1 - (weights[events] / (at_risk @ weights))[by_then])


def log_hazard_ratio(rows, term="x", entry="0 * t"):
    """The root of Cox's score for `Surv(t, binary)`, where no two events are tied."""
    events, at_risk = _risk_sets(rows, entry, "t", "binary")
    weights, x = rows.weight.to_numpy(), rows.eval(term).to_numpy(float)

    def score(beta):
        risk = weights * np.exp(beta * x)
        return weights[events] @ (x[events] - at_risk @ (risk * x) / (at_risk @ risk))

    return optimize.brentq(score, -3, 3)
