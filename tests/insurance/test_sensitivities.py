import json
import shutil
from dataclasses import replace

import equinox as eqx
import jax
import numpy as np
import pytest
import unit_linked
from scipy import stats
from unit_linked import RATE, VOLATILITY, UnitLinked, exact_own_funds

import jaxesg
from jaxesg import Settings, value
from jaxesg.app.examples import example_file
from jaxesg.insurance.sensitivities import EconomyBuilder, sensitivities, summarise
from jaxesg.models.square_root.branches import without_idle_branches
from jaxesg.models.square_root.process import SquareRoot
from jaxesg.models.square_root.steps import QuadraticExponential

BOOK, SETTINGS = UnitLinked(), Settings(paths=20_000, steps_per_year=1)


def slope(function, step):
    return (function(step) - function(-step)) / (2 * step)


def test_the_unit_linked_book_against_its_closed_form(monkeypatch):
    def exact(rate=RATE, volatility=VOLATILITY):
        monkeypatch.setattr(unit_linked, "RATE", rate)
        monkeypatch.setattr(unit_linked, "VOLATILITY", volatility)
        return exact_own_funds(BOOK)

    found = sensitivities(unit_linked.ECONOMY, BOOK, SETTINGS)
    vega, rho = found.parameters["equity.sigma"], found.parallel
    assert vega.value == pytest.approx(
        slope(lambda h: exact(volatility=VOLATILITY + h), 1e-5), abs=4 * vega.se
    )
    annual = slope(lambda h: exact(rate=np.log(np.exp(RATE) + h)), 1e-6)
    assert rho.value == pytest.approx(annual, abs=4 * rho.se)
    # Only the guarantee is a fixed amount, and it is due in the last year.
    np.testing.assert_allclose(found.zero_rates.value[:5], [0, 0, 0, 0, rho.value], atol=1e-9)
    assert found.parameters["equity.risk_premium"] == (0, 0)


@pytest.mark.parametrize("paths", [202, 17_000])
def test_standard_errors_match_the_spread_over_seeds(paths):
    runs = (replace(SETTINGS, paths=paths, seed=seed) for seed in range(40))
    found = [sensitivities(unit_linked.ECONOMY, BOOK, settings) for settings in runs]
    values, errors = np.array([one.parameters["equity.sigma"] for one in found]).T
    low, high = np.sqrt(stats.chi2.ppf([0.0005, 0.9995], 39) / 39)
    assert low < values.std(ddof=1) / np.sqrt(np.mean(errors**2)) < high
    own_funds = value(unit_linked.ECONOMY, BOOK, replace(SETTINGS, paths=paths)).own_funds
    assert found[0].own_funds.value == pytest.approx(own_funds.value, rel=1e-12)


@jax.jit
def slopes_of_a_move(step, x):
    return jax.grad(lambda step, x: sum(step(x, [-0.8], 0.3)), (0, 1))(step, x)


@pytest.mark.parametrize(("level", "sigma", "x"), [(0.06, 0.3, 0.02), (0.06, 0.0, 0.0), (0.0, 0.0, 0.0)])
def test_the_written_out_derivative_of_qe_is_the_automatic_one(level, sigma, x):
    step = jax.jit(QuadraticExponential, static_argnums=1)(SquareRoot(level, 1.5, sigma), 0.25)
    both = (jax.tree.leaves(slopes_of_a_move(own, x)) for own in (without_idle_branches(step), step))
    np.testing.assert_allclose(*both, rtol=1e-12, atol=1e-15, equal_nan=False)


def heston_and_bonds(theta=0.04, correlation=0.3):
    indices = {
        "bonds": jaxesg.BlackScholes(sigma=0.1),
        "equity": jaxesg.Heston(spot=1, v0=0.04, kappa=1.5, theta=theta, sigma=1.0, rho=-0.7),
    }
    matrix = jaxesg.Correlation(["equity", "bonds"], [[1, correlation], [correlation, 1]])
    return jaxesg.Economy(unit_linked.ECONOMY.rates, indices, matrix)


@pytest.mark.slow
def test_exact_paths_that_jump_give_way_to_qe():
    found = sensitivities(heston_and_bonds(), BOOK, replace(SETTINGS, scheme="exact"))
    assert "'qe' was used" in found.warnings[0]

    # A wide difference sees the jumps at QE's switch too.
    def own_funds(h):
        return value(heston_and_bonds(0.04 + h), BOOK, replace(SETTINGS, scheme="qe")).own_funds.value

    theta = found.parameters["equity.theta"]
    assert theta.value == pytest.approx(slope(own_funds, 0.002), abs=4 * theta.se)


def test_correlations_against_differences_on_common_noise():
    def own_funds(h):
        return value(heston_and_bonds(correlation=0.3 + h), BOOK, settings).own_funds.value

    settings = replace(SETTINGS, paths=500, scheme="qe")
    found = sensitivities(heston_and_bonds(), BOOK, settings).correlations["equity", "bonds"]
    assert found.value == pytest.approx(slope(own_funds, 1e-6), rel=1e-5)


@pytest.mark.parametrize(("moving", "warns"), [("credit.BB.sigma", True), ("rates.sigma", False)])
def test_a_dependence_on_whole_defaults_is_warned_of(moving, warns):
    gradient = sensitivities(unit_linked.ECONOMY, BOOK, SETTINGS).gradient
    groups = len(gradient._draws)
    build = EconomyBuilder(jaxesg.Run.example("full-economy").economy)
    slopes = jax.tree.map(lambda leaf: np.zeros((groups, *leaf.shape)), build.inputs(1))
    slopes.parameters[moving] += 1
    found = summarise(gradient, build, slopes)
    assert any("defaults" in warning for warning in found.warnings) == warns
    assert "inflation.terms" not in found.parameters


def rewritten(path, row, column, change):
    lines = [line.split(",") for line in path.read_text().splitlines()]
    lines[row][column] = f"{float(lines[row][column]) + change:.10f}"
    path.write_text("\n".join(map(",".join, lines)))


@pytest.mark.slow
def test_the_stage_against_runs_from_changed_files(tmp_path, monkeypatch):
    """Hull-White and Black-Scholes are fitted in turn, and both fits depend on the curve."""
    monkeypatch.setattr(jaxesg.Run, "insurer", BOOK)  # which compiles much faster
    changes = {
        "scenarios.paths": 200,
        "capital": None,
        "rates": {"model": "hull-white", "a": 0.05, "sigma": 0.008},
    }
    changes["indices.equity"] = {
        "model": "black-scholes",
        "spot": 3146.43,
        "dividend_yield": 0.03,
        "sigma": 0.2,
    }
    shutil.copytree(example_file("life-2014").parent, tmp_path, dirs_exist_ok=True)
    run = jaxesg.Run.from_file(tmp_path / "run.toml", changes)
    result = json.loads(json.dumps(run.sensitivities(), allow_nan=False))
    alpha = {"curve.alpha": run.curve.alpha.item()}

    def bumped(name, row, column, step, fit=True):
        path = tmp_path / name
        text = path.read_text()

        def own_funds(h):
            rewritten(path, row, column, h)
            moved = jaxesg.Run.from_file(tmp_path / "run.toml", changes | alpha)
            found = (moved.calibrate().run if fit else moved).value().own_funds.value
            path.write_text(text)
            return found

        return pytest.approx(slope(own_funds, step), rel=2e-3)

    market = result["market"]
    five = [row["maturity"] for row in result["curve_quotes"]].index(5)
    assert result["curve_quotes"][five]["sensitivity"] == bumped(
        "swaps.csv", five + 1, 1, 1e-6, fit=False
    )
    assert market["curve_quotes"][five]["sensitivity"] == bumped("swaps.csv", five + 1, 1, 1e-6)
    quotes = {row["instrument"]: row["sensitivity"] for row in market["option_quotes"]}
    assert quotes["10y x 10y"] == bumped("swaptions.csv", 7, 7, 1e-4)
    first = next(row for row in market["option_quotes"] if row["model"] == "equity")
    assert first["sensitivity"] == bumped("options.csv", 1, -1, 0.1)


@pytest.mark.slow
def test_the_example_against_differences_on_common_noise(economy, books):
    book, settings = books["in force"], Settings(paths=500)
    found, random = sensitivities(economy, book, settings), np.random.default_rng(0)
    book = book.held_at(economy)  # or each moved economy would buy other bonds and stocks
    for name, given in economy.parameters().items():
        direction = np.asarray(given) * random.uniform(0.5, 1, given.shape)

        def own_funds(h, name=name, given=given, direction=direction):
            moved = economy.with_parameters({name: np.asarray(given) + h * direction})
            return value(moved, book, settings).own_funds.value

        expected = np.sum(found.parameters[name].value * direction)
        assert slope(own_funds, 1e-6) == pytest.approx(expected, rel=1e-4, abs=1e-3), name

    # The same kind of curve, so that nothing is compiled again.
    curve, years = economy.rates.curve, np.arange(1.0, len(found.zero_rates.value) + 1)
    direction = np.asarray(curve.weights) * random.uniform(size=curve.weights.shape)

    def moved(h):
        return eqx.tree_at(lambda e: e.rates.curve.weights, economy, curve.weights + h * direction)

    spots = slope(lambda h: np.asarray(moved(h).rates.curve.spot(years)), 1e-8)
    expected = slope(lambda h: value(moved(h), book, settings).own_funds.value, 1e-8)
    assert found.zero_rates.value @ spots == pytest.approx(expected, rel=1e-4)
