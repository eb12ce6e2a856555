import numpy as np
import pandas as pd
import pytest

from svygap.decompose.components import split
from svygap.inference.blocks import Blocks
from svygap.inference.estimate import Estimate
from svygap.inference.uncertainty import Linearized

BLOCKS = Blocks({"means": (2, 3), "none": (0, 3), "slopes": (2,)})


def estimate_of(labels, values):
    errors = np.diag(np.arange(1.0, len(values) + 1))
    return Estimate(labels, np.array(values, float), Linearized(errors), np.full(len(values), 9.0))


def test_blocks_are_taken_and_joined_by_name():
    values = np.arange(16.0).reshape(2, 8)
    parts = BLOCKS.split(values)
    assert parts["means"][1].tolist() == [[8, 9, 10], [11, 12, 13]]
    assert BLOCKS.places["slopes"].tolist() == [6, 7]
    assert (BLOCKS.join(**dict(reversed(parts.items()))) == values).all()


def test_an_estimate_gives_a_block_with_its_errors():
    slopes = estimate_of(BLOCKS.labels, range(8)).part("slopes")
    assert slopes.values.tolist() == [6, 7]
    assert slopes.std_error == pytest.approx([7, 8])


def test_the_split_matches_its_inputs_by_their_keys():
    terms = np.repeat(["reference", "observed", "expected"], 2)
    labels = pd.DataFrame({"group": list("abbaab"), "term": terms})
    estimate, _ = split(estimate_of(labels, [1, 10, 50, 5, 2, 30]))
    for group, expected in {"a": [4, 1, 3, 25], "b": [40, 20, 20, 50]}.items():
        terms = ["total", "explained", "unexplained", "percent_explained"]
        assert estimate.values[estimate.find(group=group, term=terms)] == pytest.approx(expected)


def test_the_split_refuses_inputs_with_different_keys():
    labels = pd.DataFrame({"group": list("aba"), "term": ["reference", "observed", "expected"]})
    with pytest.raises(KeyError):
        split(estimate_of(labels, [1, 2, 3]))
