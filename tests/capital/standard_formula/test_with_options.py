"""The standard formula on a company with bonuses, dynamic lapses and guarantees on its funds.

The reference is `value`'s own estimator, without controls, on inputs that are stressed by hand.
benchmarks/standard_formula.py checks the standard errors over many seeds.
"""

from functools import cache

import company_samples
import numpy as np
import pytest
from company_samples import ASSETS, COMPANY, POINTS
from support import assert_mean, compilations_of

import jaxesg
from jaxesg.capital.standard_formula.revaluation import Revaluation, losses
from jaxesg.insurance.valuation import draw_values

# No other test has chunks of this size, so none has compiled them.
SETTINGS = jaxesg.Settings(paths=4000, steps_per_year=1, seed=5, chunk=1000)
INPUTS = jaxesg.StandardFormulaInputs(symmetric_adjustment=0.02, properties=["property"], tax_rate=0.25)
ECONOMY = company_samples.economy()


@pytest.fixture(scope="module")
def counted():
    with compilations_of("_paths") as compiled:
        return jaxesg.standard_formula(
            ECONOMY, company_samples.insurer(), SETTINGS, "2016", INPUTS
        ), compiled


@pytest.fixture
def result(counted):
    return counted[0]


@cache
def unstressed():
    return draw_values(ECONOMY, company_samples.insurer(), SETTINGS)


def assert_losses(gross, net, economy, insurer):
    before, after = unstressed(), draw_values(economy, insurer, SETTINGS)
    fall = before.own_funds - after.own_funds
    for charge, sample in ((net, fall), (gross, fall + before.bonuses - after.bonuses)):
        assert_mean(sample, charge.value)
        assert 0 < charge.se <= 1.01 * sample.std() / np.sqrt(len(sample)) < charge.value / 10


@pytest.mark.slow
def test_all_the_stresses_share_one_compilation(counted):
    result, compiled = counted
    assert len(compiled) == 1 and result.valuations == 13


@pytest.mark.slow
def test_own_funds_before_the_margin_are_those_of_value(result):
    sheet = result.balance_sheet
    assert sheet.before_margin.value == pytest.approx(unstressed().own_funds.mean())
    assert sheet.discretionary.value == pytest.approx(unstressed().bonuses.mean())
    claims = sheet.best_estimate, result.risk_margin, sheet.deferred_tax, result.own_funds
    assert sum(each.value for each in claims) == pytest.approx(sheet.assets)


@pytest.mark.slow
def test_bonuses_absorb_a_part_of_each_fall_in_the_assets(result):
    for risk in ("equity", "property", "spread"):
        gross, net = getattr(result.market, risk), getattr(result.net.market, risk)
        assert 4 * net.se < net.value < gross.value - 4 * gross.se
    absorbed = result.bscr.value - result.net.bscr.value
    assert 0 < absorbed < result.balance_sheet.discretionary.value
    assert result.bonus_adjustment.value == pytest.approx(-absorbed)


@pytest.mark.slow
def test_the_equity_charge_is_the_loss_on_holdings_and_funds_that_are_worth_less(result):
    left, holdings = 1 - 0.39 - 0.02, ASSETS["holdings"]
    equity = holdings["equity"] | {"market_value": left * holdings["equity"]["market_value"]}
    # The stress keeps the target weight of property, which is that of today.
    before = company_samples.insurer().held_at(ECONOMY).asset_values
    weight = float(before["property"].market_value / sum(own.market_value for own in before.values()))
    insurer = company_samples.insurer(
        assets=ASSETS
        | {"holdings": {"equity": equity, "property": holdings["property"] | {"target": weight}}},
        model_points=[point | {"fund_value": left * point.get("fund_value", 0)} for point in POINTS],
    )
    assert_losses(result.market.equity, result.net.market.equity, ECONOMY, insurer)


@pytest.mark.slow
def test_the_expense_charge_is_the_loss_on_higher_expenses(result):
    raised = {
        product: own
        | {name: 1.1 * own[name] for name in ("per_policy", "premium_share")}
        | {"inflation": own.get("inflation", 0) + 0.01}
        for product, own in COMPANY["expenses"].items()
    }
    insurer = company_samples.insurer(expenses=raised)
    assert_losses(result.life.expense, result.net.life.expense, ECONOMY, insurer)


@pytest.mark.slow
def test_the_longevity_charge_is_the_loss_on_the_annuities_alone(result):
    experience = COMPANY["experience"] | {"annuity": {"factor": 0.8 * 1.1, "improvement": 0.015}}
    insurer = company_samples.insurer(experience=experience)
    assert_losses(result.life.longevity, result.net.life.longevity, ECONOMY, insurer)


def test_the_error_of_a_loss_allows_for_the_fitted_controls_of_few_draws():
    """Normal losses of mean zero. Without the allowance, the variances would be 40% too small."""
    rng, draws, nothing = np.random.default_rng(2), 10, Revaluation(0, 0, {}, 0, 0, 0)
    means, variances = [], []
    for noise, leakage, hedge in rng.normal(size=(3000, 3, draws)):
        _, net = losses(Revaluation(noise + leakage - hedge, 0, {}, leakage, hedge, 0), nothing, 1.0)
        means.append(net.mean())
        variances.append(net.var(ddof=1) / draws)
    assert_mean(np.square(means) - variances, 0.0)
