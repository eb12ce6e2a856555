"""The test that some of a result's estimates equal stated values."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from svygap.errors import SvygapError, listing, quoted, warn
from svygap.inference.estimate import as_list
from svygap.inference.intervals import null_values, on_test_scale
from svygap.inference.wald import WaldTest, wald_test
from svygap.registry import limits
from svygap.results.result import Result


def hypothesis_test(result: Result, term: Any, null: Any, keys: Mapping[str, Any]) -> WaldTest:
    terms = result._default_terms() if term is None else result._terms_named(as_list(term))
    rows = result._estimate.find(term=terms, **keys)
    if not len(rows):
        raise SvygapError("No estimate has all of these labels; tidy() lists those there are.")
    nulls = null_values(result._estimate, result._rules)
    if null is not None:
        stated = pd.to_numeric(pd.Series(as_list(null), dtype=object), errors="coerce")
        if len(stated) not in (1, len(rows)) or not np.isfinite(stated).all():
            raise SvygapError(f"null must be one number, or one for each of the {len(rows)}.")
        nulls[rows] = stated
    words = result._about.wording
    named = map(words.term, terms if term is None else as_list(term))
    subject = listing(named, most=4).replace("'", "")
    scope = "".join(f" for {words.said(k)} {listing(as_list(v))}" for k, v in keys.items())
    tested = listing(np.unique(nulls[rows]))
    hypothesis = f"{subject} = {tested}{scope}"
    if len(rows) > 1:
        hypothesis += f" ({len(rows)} estimates jointly)"
    estimate, nulls = on_test_scale(result._estimate, result._rules, nulls)
    with limits.computing("test"):
        test = wald_test(estimate.take(rows), hypothesis, nulls[rows])
    if null is not None or not (key := result._mistakable_key(rows)):
        return test
    advice = (
        f"This tests that every estimate is {tested}, not that they are "
        f"equal across {key}. For that, use test_equal({quoted(key)})."
    )
    # Nobody asks whether all the means are zero, and `.p_value` alone would show no advice.
    if term is None and not keys and set(terms) <= set(result._untested_terms()):
        warn("not_equality", f"{advice} If you do mean this test, state null=.")
    return replace(test, _advice=advice)
