"""The balance sheet by product, by asset class and by year."""

from dataclasses import replace

import company_samples as samples
import numpy as np
import pytest

import jaxesg
from jaxesg.insurance.bond_adjustment import bond_adjustment, bond_warnings
from jaxesg.insurance.valuation import draw_values

# Two chunks, of which the second is not full.
SETTINGS = jaxesg.Settings(paths=48, chunk=32, steps_per_year=1, seed=3)


@pytest.fixture(scope="module")
def economy():
    return samples.economy()


@pytest.fixture(scope="module")
def insurer(economy):
    return samples.insurer().held_at(economy)


@pytest.fixture(scope="module")
def found(economy, insurer):
    return jaxesg.value_in_detail(economy, insurer, SETTINGS)


def test_the_products_and_the_assets_add_up_to_the_totals(found):
    assert set(found.products) == {"endowment", "term", "annuity", "unit-linked"}
    for name in ("best_estimate", "guaranteed", "future_bonuses"):
        parts = [getattr(product, name).value for product in found.products.values()]
        assert sum(parts) == pytest.approx(getattr(found, name).value, rel=1e-12)
    assert sum(one.market_value for one in found.asset_classes.values()) == pytest.approx(found.assets)
    assert found.asset_classes["equity"].unrealised_gains == pytest.approx(300)
    assert found.products["unit-linked"].funds == pytest.approx(50 * 28 + 40 * 10)
    with_bonuses = {name for name, one in found.products.items() if one.future_bonuses.value}
    with_top_ups = {name for name, one in found.products.items() if one.guarantee_costs.value}
    assert (with_bonuses, with_top_ups) == ({"endowment", "annuity"}, {"unit-linked"})


def test_the_deflated_columns_add_up_to_the_balance_sheet(found):
    table = found.to_frame()
    flows, certain = table.loc["deflated"].sum(), table.loc["certainty_equivalent_deflated"].sum()
    assert flows.shareholders == pytest.approx(found.own_funds.value, rel=1e-11)
    assert flows.benefits_and_expenses - flows.premiums == pytest.approx(
        found.best_estimate.value, 1e-11
    )
    assert certain.shareholders == pytest.approx(found.certainty_equivalent, rel=1e-11)
    paid = certain.shareholders + certain.benefits_and_expenses - certain.premiums
    assert paid == pytest.approx(found.assets, rel=1e-11)
    for name, product in found.products.items():
        for key in ("premiums", "benefits", "expenses", "guarantee_costs"):
            assert flows[f"{name}.{key}"] == pytest.approx(getattr(product, key).value, rel=1e-11)
    assert table.loc["deflated", "book_return"].isna().all()


@pytest.mark.slow
def test_a_years_mean_and_its_error_are_those_of_the_scenarios_pairs(economy, found):
    deflators = jaxesg.simulate(economy, replace(SETTINGS, years=12)).deflator[:, 1:]
    pairs = deflators.reshape(24, 2, 12).mean(axis=1)
    mean, se = found.by_year["deflator"].mean
    np.testing.assert_allclose(mean, pairs.mean(axis=0), rtol=1e-10)
    np.testing.assert_allclose(se, pairs.std(axis=0, ddof=1) / np.sqrt(24), rtol=1e-6)
    # Term policies lapse at a fixed rate, so their premiums are certain until they are deflated.
    premiums = found.by_year["term.premiums"]
    assert premiums.mean.value[0] == pytest.approx(300 * 0.9) and premiums.mean.se.max() < 1e-9
    np.testing.assert_allclose(premiums.deflated.se[1:], premiums.mean.value[1:] * se[:-1], 1e-6, 1e-12)
    values = pairs[:, :-1] @ premiums.mean.value[1:]
    assert found.products["term"].premiums.se == pytest.approx(values.std(ddof=1) / np.sqrt(24))


@pytest.mark.slow
def test_the_totals_alone_and_the_draws_values_are_the_same(economy, insurer, found):
    totals, draws = jaxesg.value(economy, insurer, SETTINGS), draw_values(economy, insurer, SETTINGS)
    for name, values in zip(("own_funds", "best_estimate", "future_bonuses"), draws, strict=True):
        assert getattr(totals, name) == pytest.approx(getattr(found, name), rel=1e-11)
        assert (values.mean(), values.std(ddof=1) / np.sqrt(24)) == pytest.approx(getattr(found, name))
    assert vars(totals.embedded_value) == pytest.approx(vars(found.embedded_value), rel=1e-11)


def test_the_adjustment_counts_only_the_bonds_with_a_given_value(found):
    bonds = found.bond_adjustment
    times = 8.75 - np.arange(9)
    model = 2500 * (0.02 * samples.CURVE.discount(times).sum() + samples.CURVE.discount(8.75))
    assert bonds.lines["model_value"][2] == pytest.approx(model)
    assert (bonds.adjusted, bonds.market_value) == (2, pytest.approx(2420 + 1630))
    assert {bonds.lowest.row, bonds.highest.row} == {3, 5} and bonds.lowest.factor < bonds.highest.factor
    assert bonds.lines["market_value"].sum() == pytest.approx(found.asset_classes["bonds"].market_value)
    assert not bonds.lines["doubtful"].any() and not found.warnings


def test_a_price_in_percent_is_named(economy):
    bonds = [*samples.BONDS[:4], samples.BONDS[4] | {"market_value": 108.7}, samples.BONDS[5]]
    held = samples.insurer(assets=samples.ASSETS | {"bonds": bonds}).held_at(economy)
    [warning] = bond_warnings(held)
    assert "bond 5 (A, 6.25 years) at 0.06" in warning and "bond 3" not in warning
    assert np.flatnonzero(bond_adjustment(held).lines["doubtful"]).tolist() == [4]
