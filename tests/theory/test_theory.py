import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fjpaper as fj
from fjpaper.experiments import tiny_model
from fjpaper.report import assert_mean
from fjpaper.theory import bounds, enumeration


@given(st.integers(0, 999), st.integers(1, 4), st.floats(0.1, 1))
def test_second_moment_equals_the_papers_lifted_limit(seed, size, activity):
    model = fj.GossipModel.random(nx.gnp_random_graph(size, 0.6, seed, True), activity, seed)
    exact = enumeration.lifted_second_moment(model)
    np.testing.assert_allclose(model.second_moment(), exact, atol=1e-10)


def test_lagged_moment_against_simulation():
    model = tiny_model(0.5)
    runs = [model.simulate(2_000, seed)[500:] - model.equilibrium for seed in range(200)]
    centred = model.second_moment(3) - np.outer(model.equilibrium, model.equilibrium)
    assert_mean([y[:-3].T @ y[3:] / (len(y) - 3) for y in runs], centred)


def test_enumeration_refuses_a_large_model(karate):
    with pytest.raises(ValueError, match="too large"):
        enumeration.lifted(karate)


def test_the_mean_bound_in_closed_form():
    model = fj.GossipModel(tiny_model().influence, 0.5, [0, 1, 2, -1])
    # n/t · [U²(1 − ρ)/ρ + R²(1 + ν)/(1 − ν)] / ε²
    expected = 4 / 1_000 * (4 * 3 + 9 * 3) / 2**2
    assert fj.mean_error_bound(model, fj.Independent(0.25), 1_000, 2) == pytest.approx(expected)


@pytest.mark.parametrize(
    "bound", [fj.mean_error_bound, fj.moment_error_bound, fj.matrix_error_bound]
)
def test_bounds_are_probabilities_that_fall_with_steps(bound):
    values = [bound(tiny_model(), fj.Intermittent(0.5), 10**k, 0.1) for k in (1, 14, 15)]
    assert values[0] == 1
    assert values[2] == pytest.approx(values[1] / 10)
    with pytest.raises(ValueError, match="epsilon"):
        bound(tiny_model(), fj.Intermittent(0.5), 100, 0)
    with pytest.raises(ValueError, match="no path"):
        bound(fj.GossipModel(np.eye(2), 1, [0, 1]), fj.Intermittent(0.5), 100, 1)


def test_no_guarantee_where_the_matrix_is_not_identified():
    star = fj.GossipModel.random(nx.star_graph(4), seed=0)
    assert fj.matrix_error_bound(star, fj.Intermittent(1), 10**30, 0.1) == 1


@pytest.mark.parametrize(
    "sampling", [fj.Intermittent(1), fj.Intermittent(0.5), fj.Independent(0.5)]
)
def test_the_planner_keeps_both_its_promises(sampling):
    model, rng = tiny_model(0.5), np.random.default_rng(0)
    plan = fj.steps_needed(model, sampling, 0.004, 0.2)
    assert fj.mean_error_bound(model, sampling, plan.guaranteed, 0.004) <= 0.2
    assert fj.mean_error_bound(model, sampling, plan.guaranteed - 1, 0.004) > 0.2
    runs = (sampling.observe(model.simulate(plan.realistic, rng), rng) for _ in range(600))
    errors = [fj.sample_moments(z, sampling).mean - model.equilibrium for z in runs]
    assert_mean(np.linalg.norm(errors, axis=1) >= 0.004, 0.2)


def test_memory_of_a_chain_of_followers():
    chain = fj.GossipModel([[1, 0, 0], [1, 0, 0], [0, 1, 0]], [0, 1, 1], [0, 1, 2])
    np.testing.assert_allclose(bounds.memory(chain), [1, 2, 3])
