import os
from pathlib import Path

import matplotlib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from scipy.signal import lfilter

import fjpaper as fj

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


@pytest.fixture
def real_data():
    """Published data sets that are not part of this repository."""
    if not (folder := os.environ.get("FJPAPER_DATA")):
        pytest.skip("FJPAPER_DATA does not name a folder of real data files")
    return Path(folder)


@pytest.fixture(scope="session")
def karate():
    return fj.GossipModel.random(nx.karate_club_graph(), seed=0)


@pytest.fixture
def planted():
    """300 weeks of three series, in which Zoë leads 007 and nothing else is linked."""
    shocks = np.random.default_rng(0).normal(size=(300, 3))
    x = lfilter([1], [1, -0.4], shocks, axis=0)
    x[1:, 1] += lfilter([0.5], [1, -0.4], x[:-1, 0])
    weeks = pd.date_range("2020-01-06", periods=300, freq="7D", name="date")
    return pd.DataFrame((50 + 5 * x).round(2), weeks, ["Zoë", "007", "NA"])
