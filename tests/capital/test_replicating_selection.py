"""The replicating portfolio's regression, selection and reweighting, on made-up data."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.optimize import minimize
from scipy.stats import norm

from jaxesg.capital.replicating import reweighting, selection
from jaxesg.capital.replicating.matching import CalibrationSet, Matching, Sums
from jaxesg.capital.replicating.pool import Asset
from jaxesg.capital.replicating.portfolio import long_short, portfolios
from jaxesg.capital.replicating.selection import lasso_path

ROWS, COLUMNS = 60, 8
seeds = given(st.integers(0, 10**6))
few = settings(max_examples=12)


def sample(seed):
    """Columns so correlated that greedy searches go wrong."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(ROWS, 3)) @ rng.normal(size=(3, COLUMNS))
    x += 0.3 * rng.normal(size=x.shape)
    y = x @ rng.normal(size=COLUMNS) + rng.normal(size=ROWS)
    return x, y, selection.Regression(x.T @ x, x.T @ y, y @ y)


def residual(x, y, subset):
    chosen = x[:, list(subset)]
    return np.sum((y - chosen @ np.linalg.lstsq(chosen, y)[0]) ** 2)


def others(subset):
    return set(range(COLUMNS)) - set(subset)


@few
@seeds
def test_best_subsets_are_those_of_brute_force(seed):
    x, y, problem = sample(seed)
    most = 1 + seed % COLUMNS
    found = selection.best_subsets(problem, most)
    assert len(found) == most + 1
    for size, subset in enumerate(found):
        best = min(combinations(range(COLUMNS), size), key=lambda each: residual(x, y, each))
        assert sorted(subset) == list(best)


@few
@seeds
def test_forward_and_backward_take_the_best_single_step(seed):
    x, y, problem = sample(seed)
    grown, shrunk = [[]], [list(range(COLUMNS))]
    for _ in range(COLUMNS):
        larger = ([*grown[-1], column] for column in others(grown[-1]))
        smaller = map(list, combinations(shrunk[0], len(shrunk[0]) - 1))
        grown.append(min(larger, key=lambda each: residual(x, y, each)))
        shrunk.insert(0, min(smaller, key=lambda each: residual(x, y, each)))
    assert selection.forward(problem, 5) == grown[:6]
    assert selection.backward(problem, 5) == shrunk[:6]


@few
@seeds
def test_no_exchange_improves_on_sequential_replacement(seed):
    x, y, problem = sample(seed)
    found = selection.replacement(problem, 5)
    assert [len(subset) for subset in found] == list(range(6))
    for subset in found[1:]:
        exchanges = (
            (*rest, new) for rest in combinations(subset, len(subset) - 1) for new in others(subset)
        )
        assert residual(x, y, subset) <= min(residual(x, y, each) for each in exchanges) + 1e-6


@seeds
def test_stepwise_ends_with_just_the_significant_columns(seed):
    x, y, problem = sample(seed)
    last = selection.stepwise(problem, COLUMNS, ROWS)[-1]

    def statistic(small, large):
        return (residual(x, y, small) / residual(x, y, large) - 1) * (ROWS - len(large))

    assert all(statistic(rest, last) >= 3.9 for rest in combinations(last, len(last) - 1))
    assert all(statistic(last, [*last, new]) <= 4 for new in others(last))


@seeds
def test_the_lasso_meets_its_optimality_conditions_down_to_least_squares(seed):
    x, y, problem = sample(seed)
    knots = lasso_path(problem, COLUMNS)
    for subset, coefficients, penalty in knots:
        pulls = x.T @ (y - x[:, subset] @ coefficients)
        assert np.abs(pulls).max() <= penalty + 1e-7
        np.testing.assert_allclose(pulls[subset], penalty * np.sign(coefficients), atol=1e-7)
    assert knots[-1].penalty == 0
    assert max(len(knot.subset) for knot in lasso_path(problem, 3)) == 3


def observed(values, weights):
    """A set whose last quarter is held out. The last column is the liability."""
    parts = Sums.empty(1, values.shape[1]), Sums.empty(1, values.shape[1])
    inside = np.arange(len(values)) < 0.75 * len(values)
    for sums, mask in zip(parts, (inside, ~inside), strict=True):
        sums.include([(np.arange(values.shape[1]), values)], weights * mask)
    return CalibrationSet("set", *parts)


def test_constant_and_dependent_assets_are_removed():
    x, y, _ = sample(1)
    columns = x[:, 0], np.full(ROWS, 7.1), x[:, 1], 3 + x[:, 0] - 1e4 * x[:, 1], 0 * y, x[:, 2], y
    assert Matching([observed(np.column_stack(columns), np.ones(ROWS))]).kept.tolist() == [0, 2, 5]


POOL = [Asset("zero-bond", year) for year in range(1, COLUMNS + 1)]


def test_the_measures_follow_their_definitions():
    x, y, _ = sample(2)
    matching = Matching([observed(np.column_stack([x, y]), np.ones(ROWS))])
    found = portfolios(POOL, matching, "forward", 3, np.zeros(0))[-1]
    design = np.column_stack([np.ones(ROWS), x])
    used, n, p = [0, *(asset.year for asset in found.assets[1:])], 45, 4
    weights = np.linalg.lstsq(design[:n, used], y[:n])[0]
    errors = y - design[:, used] @ weights
    inside, outside = (1 - np.mean(errors[rows] ** 2) / y[rows].var() for rows in np.s_[:n, n:])
    squares = errors[:n] @ errors[:n]
    likelihood = norm.logpdf(errors[:n], scale=np.sqrt(squares / n)).sum()
    offsetting = abs(weights[1:].sum()) / np.abs(weights[1:]).sum()
    np.testing.assert_allclose(found.weights, weights)
    assert inside > 0.9
    assert found.quality._asdict() == pytest.approx(
        {
            "r_squared": inside,
            "adjusted_r_squared": 1 - (1 - inside) * (n - 1) / (n - p),
            "out_of_sample_r_squared": outside,
            "cp": squares / (residual(design[:n], y[:n], range(9)) / (n - 9)) - (n - 2 * p),
            "aic": 2 * p - 2 * likelihood,
            "bic": p * np.log(n) - 2 * likelihood,
            "long_short": offsetting,
            "total_index": inside + outside + 0.1 * offsetting,
        }
    )
    assert long_short(["put", "swap", "put"], np.array([3.0, -5.0, -1.0])) == (0.5 + 1) / 2


@few
@seeds
def test_price_constraints_hold_at_the_least_weighted_error(seed):
    tables = [np.column_stack(sample(seed + n)[:2]) + n for n in range(3)]
    chances = np.random.default_rng(seed).uniform(0.5, 2, size=(3, ROWS))
    sets = [observed(*each) for each in zip(tables, chances, strict=True)]
    prices = np.array([each.fitted.means[0] for each in sets])
    found = portfolios(POOL, Matching(sets), "forward", 5, prices)[-1]

    def design(table):
        return np.column_stack([np.ones(len(table)), table[:, [a.year - 1 for a in found.assets[1:]]]])

    np.testing.assert_allclose(design(prices) @ found.weights, prices[:, -1], atol=1e-9)
    table, weights = np.vstack([each[:45] for each in tables]), chances[:, :45].ravel()
    gradient = design(table).T @ (weights * (table[:, -1] - design(table) @ found.weights))
    np.testing.assert_allclose(gradient @ null_space(design(prices)), 0, atol=1e-7)


def test_minimum_entropy_moves_a_normal_mean_by_girsanov_weights():
    normals = norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    chances = reweighting.minimum_entropy(100 * normals[:, None], np.array([50.0]))
    np.testing.assert_allclose(chances * len(normals), np.exp(0.5 * normals - 0.125), rtol=2e-3)


@pytest.mark.parametrize("distance", [0.5, 6.0])
def test_least_squares_weights_solve_the_quadratic_programme(distance):
    values = np.random.default_rng(3).normal(size=(30, 3))
    prices = distance * np.array([1.0, -1.0, 0.5])

    def error(chances):
        return np.sum(((chances @ values - prices) / values.std(axis=0)) ** 2)

    total = {"type": "eq", "fun": lambda chances: chances.sum() - 1}
    best = minimize(error, np.full(30, 1 / 30), bounds=[(0, 1)] * 30, constraints=total, tol=1e-12)
    chances = reweighting.least_squares(values, prices)
    assert chances.min() >= 0
    assert chances.sum() == pytest.approx(1)
    assert error(chances) == pytest.approx(best.fun, rel=1e-5, abs=1e-9)
    missed = reweighting.mispricing(values, prices, reweighting.minimum_entropy(values, prices))
    assert (missed < reweighting.MATCHED) == (best.fun < 1e-9) == (distance < 1)
