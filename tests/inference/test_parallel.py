import threading

import joblib
import numpy as np
import pandas as pd
import pytest
import threadpoolctl

import svygap as sg
from svygap.inference import parallel
from tests.support import design_of, survey_data


def decomposed(design):
    replicated = design.bootstrap(100, seed=7)
    return sg.decompose_mean(
        "binary ~ x + level", replicated, group="group", reference="a", family="binomial"
    ).tidy()


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


class CountsItsTrips:
    """Work that counts how often this process serialises it."""

    trips = 0

    def __init__(self):
        self.data = np.arange(1000)

    def __getstate__(self):
        CountsItsTrips.trips += 1
        return vars(self)

    def __call__(self, task):
        return int(self.data[task])


def test_one_worker_two_workers_and_dask_agree_exactly(design, client):
    results = []
    for config in ({"n_jobs": 1}, {"n_jobs": 2}, {"backend": "dask"}):
        with joblib.parallel_config(**config):
            results.append(decomposed(design))
    assert results[0].equals(results[1])
    assert results[0].equals(results[2])
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0

    with joblib.parallel_config(backend="dask"):
        assert parallel.run_blocks(CountsItsTrips(), range(40), "") == list(range(40))
    assert CountsItsTrips.trips == 1


def test_blocks_run_on_threads_with_one_blas_thread_each():
    def surroundings(_):
        pools = [pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
        return threading.current_thread(), {pool["num_threads"] for pool in pools}

    with threadpoolctl.threadpool_limits(2):
        threads, limits = zip(*parallel.run_blocks(surroundings, range(4), ""), strict=True)
    assert all(limit <= {1} for limit in limits)
    assert (threading.current_thread() not in threads) == (joblib.cpu_count() > 1)


def test_a_bound_on_the_workers_yields_to_the_users_choice():
    def meet(_):
        return both.wait(timeout=30)

    both, alone = threading.Barrier(2), threading.current_thread()
    threads = parallel.run_blocks(lambda _: threading.current_thread(), range(4), "", 1)
    assert set(threads) == {alone}
    with joblib.parallel_config(n_jobs=2):
        assert sorted(parallel.run_blocks(meet, range(2), "", 1)) == [0, 1]


def test_an_error_in_a_worker_reaches_the_caller_and_leaves_no_thread():
    before = set(threading.enumerate())
    with joblib.parallel_config(n_jobs=2), pytest.raises(ZeroDivisionError):
        parallel.run_blocks(lambda task: 1 / task, range(40), "")
    assert not [t for t in set(threading.enumerate()) - before if "Executor" in t.name]


def test_a_fit_in_shares_of_the_rows_is_the_same_for_any_number_of_workers(monkeypatch):
    design = design_of(survey_data())
    whole = sg.glm("binary ~ x + level", design, family="binomial")
    monkeypatch.setattr("svygap.solvers.regression.base._CACHED_ENTRIES", 32)
    tables = []
    for workers in (1, 2):
        with joblib.parallel_config(n_jobs=workers):
            tables.append(sg.glm("binary ~ x + level", design, family="binomial").tidy())
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    pd.testing.assert_frame_equal(tables[0], whole.tidy(), rtol=1e-10)
