import os

import matplotlib
import pytest
from hypothesis import settings

from svygap.inference.parallel import single_threaded_blas
from tests.support import design_of, survey_data

os.environ["SVYGAP_OFFLINE"] = "1"
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def data():
    return survey_data()


@pytest.fixture
def design(data):
    return design_of(data)


@pytest.fixture(autouse=True)
def _tidy_surroundings():
    # Small matrices gain nothing from BLAS threads, which would compete with other test workers.
    with single_threaded_blas():
        yield
    import matplotlib.pyplot as plt

    plt.close("all")
