import numpy as np
import pandas as pd
import pytest
from distributed import Client
from joblib import parallel_config
from threadpoolctl import threadpool_info

import fjpaper as fj
from fjpaper.experiments import monte_carlo, paper_run, slope, streamed_moments

SETTINGS = {"samplings": [fj.Intermittent(0.9)], "steps": [500, 3_000], "size": 10}


def test_workers_and_backends_give_the_same_numbers():
    alone = monte_carlo(paper_run, 3, 0, jobs=1, **SETTINGS)
    assert alone.error.nunique() == len(alone) == 12
    pd.testing.assert_frame_equal(
        monte_carlo(paper_run, 3, 0, jobs=2, **SETTINGS), alone, check_exact=True
    )
    cluster = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with Client(**cluster) as client, parallel_config(backend="dask"):
        spread = monte_carlo(paper_run, 3, 0, **SETTINGS)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    pd.testing.assert_frame_equal(spread, alone, check_exact=True)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_run_has_one_blas_thread(jobs):
    pools = monte_carlo(lambda rng: threadpool_info(), 2, 0, jobs=jobs)
    assert set(pools.num_threads) == {1}


def test_one_pass_serves_every_size_and_rate(karate):
    samplings, steps = [fj.Intermittent(1), fj.Independent(0.5)], [100, 2_048, 5_000]
    streamed = list(streamed_moments(karate, samplings, steps, np.random.default_rng(0)))
    assert len(streamed) == 6
    for sampling, moments in streamed:
        trajectory, *masks = np.random.default_rng(0).spawn(3)
        z = sampling.observe(
            karate.simulate(moments.steps, trajectory), masks[samplings.index(sampling)]
        )
        np.testing.assert_allclose(moments.lag1, fj.sample_moments(z, sampling).lag1)


def test_slope():
    assert slope(pd.DataFrame({"x": [1, 4, 4], "y": [2, 0.5, 1.5]}), "x", "y") == pytest.approx(
        -0.5
    )
