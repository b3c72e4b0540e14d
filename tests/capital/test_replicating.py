"""The replicating portfolio: its assets' values, its calibration sets, and its SCR."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import assert_mean, heston_economy
from unit_linked import ECONOMY, UnitLinked, exact_own_funds

import jaxesg
from jaxesg.capital.horizon import Horizon, Outer
from jaxesg.capital.replicating.matching import discounted
from jaxesg.capital.replicating.method import Replicating
from jaxesg.capital.replicating.pool import KINDS, Asset, candidates
from jaxesg.capital.replicating.sensitivity_sets import usual_sensitivities, with_sensitivity
from jaxesg.capital.replicating.simulator import PoolSimulator
from jaxesg.capital.replicating.values import asset_values, has_formula
from jaxesg.errors import ParameterError

SETTINGS = jaxesg.Settings(paths=4000, seed=1)
BOOK = UnitLinked()
# Its guarantee is a put of the pool, so it can be replicated exactly.
REPLICABLE = UnitLinked(guarantee=125 * 0.985**5)
SMALL = Replicating(outer=2000, fitting_points=600, set_paths=2000, validation_points=20, inner=16)
FLAT = jaxesg.FlatCurve(0.02)


def simulator_of(economy, settings=SETTINGS):
    return PoolSimulator(Horizon(economy, BOOK, settings, 16, jaxesg.Estimate(0.0, 0.0)))


def capital(book=BOOK, economy=ECONOMY, method=SMALL, **changes):
    return jaxesg.scr(economy, book, SETTINGS, replace(method, **changes))


def exact_funds(book, found):
    index = np.exp(0.02) * np.exp(found._findings.outer.states[:, -1])
    return exact_own_funds(book, 1, index)


def correlated(rates, driver):
    equity = jaxesg.BlackScholes(spot=100, sigma=0.2, dividend_yield=0.02)
    return jaxesg.Economy(
        rates, {"equity": equity}, jaxesg.Correlation([driver, "equity"], [[1, 0.6], [0.6, 1]])
    )


@pytest.fixture(scope="module")
def simulator(economy):
    return simulator_of(economy)


def assert_values_are_mean_payments(simulator, *moves):
    """For assets of every kind, in year-one states that lie so far from today's."""
    spot = float(simulator.today.prices["equity"])
    assets = [
        Asset("cash", 3),
        *(Asset(kind, 4, 6) for kind in ("zero-bond", "rolling-bond", "bond-index")),
        Asset("rolling-bond", 2, 1),
        Asset("equity", 5, index="equity"),
        Asset("swap", 5, strike=0.02),
        *(Asset("put", year, strike=1.25 * spot, index="equity") for year in (1, 2, 5)),
        *(Asset("swaption", *row) for row in ((1, 5, 0.03), (2, 10, 0.03), (5, 3, 0.01))),
    ]
    states = simulator.start + np.array(moves)
    expected = asset_values(simulator, assets, 1, states) / simulator.markets(1, states).cash[:, None]
    tested = np.zeros(len(assets), bool)
    for number, (factors, values) in enumerate(zip(states, expected, strict=True)):
        copies = Outer(number * 8192 + np.arange(8192), np.tile(factors, (8192, 1)))
        chunks = (
            discounted(assets, c, simulator.bonds_today, False) for c in simulator.paths(copies, 2)
        )
        paid = np.concatenate([block[:, :-1] for chunk in chunks for _, block in chunk])
        # Too few paths reach an option far out of the money to give a standard error.
        seen = np.count_nonzero(paid, axis=0) > 100
        assert_mean(paid[:, seen] / spot, values[seen] / spot)
        tested |= seen
    assert tested.all()


@pytest.mark.slow
def test_values_in_one_year_are_those_of_inner_simulation(simulator):
    # Three factors of the rates and their integral; the index's variance and excess return.
    moves = (-0.02, 0, -0.02, 0.05, 0.2, -0.5), (0.015, 0.004, 0.02, 0.09, -0.045, 0.3)
    assert_values_are_mean_payments(simulator, *moves)


def test_values_today_are_those_of_zheng_s_tables(simulator):
    """Zheng (2018), tables 8.9 and 8.10, to the further digits of an independent implementation.

    That integrates the factors' noncentral chi-squared laws over a swaption's true region of exercise.
    """
    bonds = simulator.bonds_today
    swaptions = [
        Asset("swaption", t, n, (bonds[t] - bonds[t + n]) / bonds[t + 1 : t + n + 1].sum())
        for t, n in ((5, 2), (2, 5), (2, 10), (5, 10))
    ]
    puts = [Asset("put", t, strike=k, index="equity") for t, k in ((1, 2500), (3, 3100), (5, 3800))]
    values = asset_values(simulator, swaptions + puts, 0, simulator.start[None])[0]
    np.testing.assert_allclose(values[:4], [0.012258, 0.018526, 0.034274, 0.053053], atol=2e-6)
    np.testing.assert_allclose(values[4:], [70.038, 530.028, 1221.530], atol=0.01)


@pytest.mark.slow
def test_heavy_tailed_puts_are_those_of_today_s_pricer():
    economy = heston_economy(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)
    simulator, strikes = simulator_of(economy), [50.0, 100.0, 150.0]
    puts = [Asset("put", 5, strike=strike, index="equity") for strike in strikes]
    expected = jaxesg.price(economy, jaxesg.IndexOptions("equity", expiry=5, strike=strikes, call=False))
    np.testing.assert_allclose(
        asset_values(simulator, puts, 0, simulator.start[None])[0], expected, atol=1e-4
    )


def test_the_pool_has_the_paper_s_assets_and_stays_small_for_long_books(simulator):
    pool = candidates(10, simulator.bonds_today, {"equity": 100.0}, KINDS)
    counts = {kind: sum(asset.kind == kind for asset in pool) for kind in KINDS}
    assert [counts[kind] for kind in ("swaption", "put", "equity", "rolling-bond")] == [500, 50, 10, 100]
    assert {a.strike for a in pool if a.kind == "swaption"} == {0.005, 0.01, 0.02, 0.03, 0.04}
    long = candidates(60, 1.07 ** -np.arange(91.0), {"equity": 100.0}, KINDS)
    assert len(long) < 1000
    assert {a.strike for a in long if a.kind == "swaption"} == {0.055, 0.06, 0.07, 0.08, 0.09}


def test_the_usual_sensitivities_are_the_paper_s_and_move_the_curve(simulator):
    up, down, *volatilities = usual_sensitivities(simulator.horizon)
    assert volatilities == ["rates.sigma * 1.25", "equity.theta * 1.25"]
    for sensitivity, move in ((up, 0.005), (down, -0.005)):
        moved = with_sensitivity(simulator, sensitivity)
        bond = asset_values(moved, [Asset("zero-bond", 2)], 0, moved.start[None]).item()
        assert np.log(simulator.bonds_today[2] / bond) / 2 == pytest.approx(move, rel=0.01)
        np.testing.assert_array_equal(moved.bonds_today, simulator.bonds_today)


def test_a_changed_spot_is_a_jump_of_the_total_return(simulator):
    for base in (simulator_of(ECONOMY), simulator):
        moved = with_sensitivity(base, "equity.spot * 0.7")
        market = moved.markets(0, moved.start[None])
        assert market.total_returns["equity"] == pytest.approx(0.7)
        assert market.prices["equity"] == pytest.approx(0.7 * base.today.prices["equity"])


@pytest.mark.parametrize(
    ("sensitivity", "message"),
    [
        ("rates.sigmo * 2", "did you mean 'rates.sigma'"),
        ("rates.x2 - 0.005", "rates.x2 must not be negative"),
        ("rates.x1 + 50", "50 basis points are 0.005"),
        ("equity.v0 * 2, equity.rho * 2", "rho must lie in"),
    ],
)
def test_an_impossible_sensitivity_is_refused(simulator, sensitivity, message):
    with pytest.raises(ParameterError, match=f"sensitivity_sets .*{message}"):
        with_sensitivity(simulator, sensitivity)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"matching": "cash-flows", "fitting_inner": 1},
        {"calibration_sets": "parameters", "asset_selection": "backward"},
        {"calibration_sets": "entropy", "asset_selection": "replacement"},
        {"calibration_sets": "least-squares", "asset_selection": "stepwise", "size_criterion": "cp"},
        {"asset_selection": "lasso", "price_constraints": ["certainty-equivalent"]},
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_guarantee_that_is_in_the_pool_is_replicated_exactly(changes):
    found = capital(REPLICABLE, **changes)
    np.testing.assert_allclose(found.own_funds_in_one_year, exact_funds(REPLICABLE, found), atol=1e-4)
    portfolio = json.loads(json.dumps(found.details, allow_nan=False))["portfolio"]
    (put,) = (row for row in portfolio if row["asset"] == "put" and abs(row["weight"]) > 1e-4)
    assert put["terms"] == {"year": 5, "strike": 1.25, "index": "equity"}
    assert put["weight"] == pytest.approx(-100 * 0.985**5)
    assert sum(row["value"] for row in portfolio) == pytest.approx(exact_own_funds(REPLICABLE))
    for each in found.details["sets"]:
        assert each.get("mispricing", 0) < 1e-4


def test_a_guarantee_between_the_strikes_gives_the_exact_scr_within_a_percent():
    found = capital(fitting_points=3000)
    exact = np.sort(exact_funds(BOOK, found))[9]
    assert abs(found.quantile.value - exact) < 0.01 * found.scr.value
    assert [each["name"] for each in found.details["sets"]] == ["real-world", "tail"]
    for each in found.details["sets"]:
        assert each["portfolio"] == pytest.approx(each["liability"])


def test_a_sensitivity_set_has_the_changed_economy_s_price():
    """Whether simulated or reweighted, its mean is own funds at a volatility of 25%."""
    changed = ECONOMY.with_parameters({"equity.sigma": 0.25})
    expected = jaxesg.value(changed, BOOK, replace(SETTINGS, paths=200_000)).own_funds
    for how in ("parameters", "entropy", "least-squares"):
        found = capital(calibration_sets=how, set_paths=20_000, asset_pool=("equity", "put"))
        # One path's present value has a standard deviation of 24, and a fifth are held out.
        assert abs(found.details["sets"][1]["liability"] - expected.value) < 4 * 24 / 16_000**0.5


def test_the_certainty_equivalent_constraint_holds():
    found = capital(asset_pool=("equity",), price_constraints=("certainty-equivalent",))
    # On that path the guarantee is not needed, and each asset is worth its price.
    assert sum(row["value"] for row in found.details["portfolio"]) == pytest.approx(
        30 + 100 * (1 - 0.985**5)
    )


def test_a_pool_that_cannot_follow_the_liability_says_so():
    found = capital(asset_pool=("zero-bond",), asset_selection="best-subset", inner=256)
    assert found.details["pool"]["independent"] == 0
    assert "fits badly" in found.warnings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"asset_pool": ("swaptions",)}, "did you mean 'swaption'"),
        ({"asset_pool": "put"}, "must be a list"),
        ({"asset_pool": ()}, "at least one"),
        ({"sensitivity_sets": ("equity.sigma * 2",)}, "are not used"),
        ({"sensitivity_sets": ("equity.sigma + 25%",)}, "a decimal number"),
        ({"sensitivity_sets": ("equity.sigma * 10",), "calibration_sets": "entropy"}, "too few"),
    ],
    ids=str,
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(ParameterError, match=message):
        capital(**changes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"asset_selection": "best-subset", "fitting_points": 200, "asset_pool": ("put",)},
            "at most 30 independent assets",
        ),
        ({"fitting_points": 100}, "fitting_points is too small at 100"),
    ],
    ids=str,
)
def test_settings_that_do_not_suit_a_large_pool_are_refused(example, changes, message):
    with pytest.raises(ParameterError, match=message):
        jaxesg.scr(example.economy, example.insurer, example.settings, Replicating(**changes))


def test_options_without_a_formula_are_known(economy):
    tied = correlated(economy.rates, "rates.1")
    later, at_once = (Asset("put", year, strike=100.0, index="equity") for year in (2, 1))
    assert [has_formula(a, tied, 1) for a in (later, at_once, Asset("swaption", 2, 1))] == [0, 1, 1]


@pytest.mark.slow
def test_gaussian_values_in_one_year_are_those_of_inner_simulation():
    rates = jaxesg.G2(FLAT, a=0.5, sigma=0.02, b=0.05, eta=0.015, rho=-0.7)
    assert_values_are_mean_payments(
        simulator_of(correlated(rates, "rates.y")), (0.04, -0.03, 0.01, -0.4), (-0.03, 0.03, 0, 0.3)
    )


@pytest.mark.slow
def test_without_formulas_the_pool_shrinks_and_the_result_says_so():
    found = capital(economy=jaxesg.Run.example("dsa").economy)
    assert found.details["pool"]["no_formula"] == ["equity puts", "swaptions"]
    assert "no formula for equity puts or swaptions" in found.warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["in force", "new"])
def test_the_books_are_within_the_paper_s_error_of_nested_simulation(example, books, name):
    found = jaxesg.scr(example.economy, books[name], example.settings, Replicating())
    horizon, outer = found._horizon, found._findings.outer
    # The 50th lowest of 10,000 is narrowed down by valuations that owe nothing to the proxy.
    low = outer[np.argsort(horizon.revalue(outer, 16).value)[:500]]
    low = low[np.argsort(horizon.revalue(low, 256, first=16).value)[:100]]
    nested = np.sort(horizon.revalue(low, 4096, first=272).value)[49]
    assert abs(found.quantile.value - nested) < 0.0104 * found.scr.value
