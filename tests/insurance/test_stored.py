"""Valuation on a stored set: what is derived from it, what is refused, and its standard errors."""

from dataclasses import replace

import company_samples as samples
import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import assert_estimate

import jaxesg
from jaxesg.io.scenario_files.read import read_chunks
from jaxesg.io.scenario_files.series_files import read_starting_curve

CURVE = jaxesg.BootstrappedCurve.from_zero_rates([1, 3, 10, 30], [0.03, 0.02, 0.028, 0.024])
SETTINGS = jaxesg.Settings(
    paths=300, years=12, outputs_per_year=2, steps_per_year=2, terms=tuple(range(1, 28)), seed=3
)


class Payout(jaxesg.AbstractLiability):
    """Pays out in year 3 a bond with 7 years left, a corporate one, the index, and its dividends."""

    years: int = eqx.field(static=True, default=3)
    terms: tuple = eqx.field(static=True, default=(1.0, 7.0))
    assets: float = 0.0

    def start(self, market):
        return market.prices["equity"]

    def step(self, state, year, market):
        corporate = market.factors["credit_A_retained"] * market.curves["credit_A_zcb"][1]
        dividends = market.total_returns["equity"] - market.prices["equity"] / state
        paid = [jnp.where(year == 3, x, 0.0) for x in (market.bonds[1], corporate, dividends)]
        return state, jaxesg.CashFlows(paid[0], paid[1], bonuses=paid[2])


@pytest.fixture(scope="module")
def economy():
    return samples.economy(jaxesg.HullWhite(CURVE, a=0.08, sigma=0.008))


@pytest.fixture(scope="module")
def table(economy):
    return jaxesg.simulate(economy, SETTINGS).to_frame()


def only_terms(table, *terms):
    kept = [f"zcb_{term}" for term in terms]
    return table[[name for name in table if "zcb" not in name or name.endswith(tuple(kept))]]


def valued(table, curve=CURVE, settings=None, **options):
    found = jaxesg.value_stored(
        jaxesg.read_scenarios(table, settings=settings), Payout(), curve, **options
    )
    # These payments are not meant to add up to any assets.
    return replace(found, warnings=tuple(text for text in found.warnings if "leakage" not in text))


def figures(found):
    return [found.own_funds.value, found.best_estimate.value, found.future_bonuses.value]


@pytest.fixture(scope="module")
def whole(table):
    return valued(table, settings=SETTINGS)


def test_the_values_are_the_means_of_the_sets_own_pairs(table, whole):
    year = table[table.time == 3]
    pairs = (year.deflator * year.zcb_7).to_numpy().reshape(-1, 2).mean(axis=1)
    assert whole.own_funds == pytest.approx((pairs.mean(), pairs.std(ddof=1) / np.sqrt(150)))
    assert whole.by_year["shareholders"].deflated.se[2] == pytest.approx(whole.own_funds.se)
    assert whole.certainty_equivalent == pytest.approx(CURVE.discount(10.0))
    assert (whole.paths, whole.notes, whole.warnings) == (300, (), ())


def test_pairs_are_found_as_neighbours_or_as_halves_and_not_where_there_are_none(table, whole):
    halves = table.assign(scenario=(table.scenario + 1) // 2 + 150 * (1 - table.scenario % 2))
    for paired, words in ((table, "Neighbouring"), (halves.sort_values(["scenario", "time"]), "halves")):
        found = valued(paired)
        assert found.own_funds == pytest.approx(whole.own_funds) and words in found.notes[0]
    alone = valued(halves[halves.scenario <= 150].sort_values(["scenario", "time"]))
    assert not alone.notes and alone.own_funds.se > 5 * whole.own_funds.se


def test_a_few_terms_are_interpolated_to_a_basis_point_of_yield(table, whole):
    found = valued(only_terms(table, 1, 5, 10, 20), settings=SETTINGS)
    assert figures(found) == pytest.approx(figures(whole), rel=7e-4)
    mean, exact = (one.by_year["shareholders"].mean for one in (found, whole))
    assert mean.se[2] == pytest.approx(exact.se[2], rel=0.01)
    assert "interpolated between the terms 5, 10" in found.notes[0] and not found.warnings
    assert "too wide a gap" in valued(only_terms(table, 1, 20)).warnings[0]


def test_without_a_curve_the_certain_path_comes_from_the_set(table, whole):
    found = valued(only_terms(table, *range(1, 8)), None, SETTINGS)
    assert figures(found) == pytest.approx(figures(whole))
    assert_estimate(
        jaxesg.Estimate(found.certainty_equivalent, whole.own_funds.se), CURVE.discount(10.0)
    )
    corporate, exact = (
        one.by_year["benefits_and_expenses"].certainty_equivalent[2] for one in (found, whole)
    )
    assert corporate == pytest.approx(exact, abs=4 * whole.best_estimate.se)
    assert "today's zcb, " in found.notes[0] and "beyond year 7" in found.notes[0]


def test_either_series_of_an_index_serves_with_its_dividend_yield(table, whole):
    for lacking in ("equity", "equity_tr"):
        found = valued(table.drop(columns=lacking), dividend_yields={"equity": 0.02})
        assert figures(found) == pytest.approx(figures(whole)) and not found.warnings
    found = valued(table.drop(columns="equity"))
    assert found.future_bonuses.value == 0 and "pays no dividends" in found.warnings[0]


def test_cash_discounts_only_a_risk_neutral_set(table, whole):
    assert figures(valued(table.drop(columns="deflator"))) == pytest.approx(figures(whole))
    real_world = replace(SETTINGS, measure="real-world")
    assert "real-world" in valued(table, settings=real_world).notes[0]
    with pytest.raises(jaxesg.InputError, match="no deflator"):
        valued(table.drop(columns="deflator"), settings=real_world)


def test_extrapolation_and_another_curve_are_warned_of(table, whole):
    found = valued(only_terms(table, 1, 5), extrapolate=True)
    assert found.own_funds.value == pytest.approx(whole.own_funds.value, rel=2e-3)
    assert "The others are extrapolated" in found.warnings[0]
    other = valued(table, jaxesg.FlatCurve(0.05))
    assert figures(other) == pytest.approx(figures(whole)) and "curve differs" in other.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t[t.time <= 2], "ends at year 2, but the liability runs for 3"),
        (lambda t: t[t.time != 2], "no output date at 2 years"),
        (lambda t: t[t.scenario == 1], "needs 2 scenarios"),
        (
            lambda t: only_terms(t, 1, 5),
            "zcb only for 1 to 5 years, but the liability needs terms of 1 to 7",
        ),
        (lambda t: only_terms(t, 5, 10), "zcb only for 5 to 10 years"),
        (only_terms, "no bond prices"),
        (lambda t: t.drop(columns="equity_tr"), "cannot price 'equity': it has only its price"),
        (lambda t: t.drop(columns="credit_A_retained"), "cannot price 'A': it has no credit_A_retained"),
        (lambda t: t.loc[:, ~t.columns.str.startswith("credit")], "lacks a series .*credit_A"),
        (lambda t: t.assign(zcb_1=0.03), "zcb_1 must be the price of a unit bond"),
        (lambda t: t.assign(zcb_2=t.zcb_2 + 1e-5 * t.scenario), "same in every scenario at time 0"),
    ],
)
def test_what_cannot_be_derived_is_refused(table, change, message):
    with pytest.raises(jaxesg.InputError, match=message):
        valued(change(table))


@pytest.mark.slow
def test_the_runs_own_set_gives_the_companys_valuation_again(economy, table, tmp_path):
    insurer, path = samples.insurer(), tmp_path / "scenarios.csv"
    table.to_csv(path, index=False)
    expected = jaxesg.value_in_detail(economy, insurer, SETTINGS)
    found = jaxesg.value_stored(read_chunks(path, settings=replace(SETTINGS, chunk=64)), insurer, CURVE)
    # Credit spreads are interpolated where today's bonds pay between whole years.
    for name in (
        "assets",
        "own_funds",
        "best_estimate",
        "future_bonuses",
        "certainty_equivalent",
        "tvog",
    ):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-7)
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), rtol=1e-6, atol=1e-5)
    assert found.leakage_passed and not found.notes and not found.warnings

    rich = jaxesg.read_scenarios(table.assign(equity_tr=table.equity_tr * 1.05**table.time))
    assert not jaxesg.value_stored(rich, insurer, CURVE).leakage_passed


@pytest.mark.slow
def test_another_generators_set_without_bonds(market):
    files = {"deflator": "Deflateur", "equity_tr": "ActionsGlobales", "property_tr": "Immobilier"}
    series = {name: jaxesg.SeriesFile(f"{stem}.csv", "levels") for name, stem in files.items()}
    scenarios = jaxesg.read_scenarios(market / "scenarios", series=series)
    maturities, rates = read_starting_curve(market / "scenarios/Courbe_Taux_0.csv", "decimal")
    curve = dict(zip(maturities, (1 + rates) ** -maturities, strict=True))
    assets = samples.ASSETS | {"bonds": samples.BONDS[:4], "credit_mix": {}}
    insurer = samples.insurer(assets=assets, expenses=None)
    with pytest.raises(jaxesg.InputError, match="no bond prices"):
        jaxesg.value_stored(scenarios, insurer, curve)
    yields = {"equity": 0.02, "property": 0.03}
    found = jaxesg.value_stored(scenarios, insurer, curve, dividend_yields=yields, extrapolate=True)
    assert found.leakage_passed and "bear no risk of rates" in found.warnings[-1]
    certain = found.by_year["deflator"].certainty_equivalent
    assert certain[9] == pytest.approx(curve[10])
