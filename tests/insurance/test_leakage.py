"""Own funds and the best estimate add up to the assets, whatever is held and whatever the model."""

import pytest
from company_samples import ASSETS, BONDS, COMPANY, CURVE, POINTS, economy, insurer

import jaxesg
from jaxesg import Settings, value
from jaxesg.insurance.valuation import certainty_equivalent
from jaxesg.models.registry import ECONOMIES, RATES

STOCK = {"sigma_s": 0.14, "x0": 0.04, "alpha": 0.1, "xi": 0.04, "sigma_x": 0.005}
MODELS = {
    "hull-white": economy,
    "deterministic": lambda: economy(jaxesg.DeterministicRates(CURVE)),
    "g2": lambda: economy(jaxesg.G2(CURVE, a=0.5, sigma=0.015, b=0.05, eta=0.009, rho=-0.7)),
    "cir": lambda: economy(jaxesg.CIR(CURVE, kappa=[0.1], theta=[0.03], sigma=[0.05], x0=[0.02])),
    "dsa": lambda: jaxesg.DSA(**STOCK, r0=0.02, kappa=0.25, theta=0.03, sigma_r=0.01, lambda_r=-0.1),
    "five-factor": lambda: jaxesg.FiveFactor(**jaxesg.FiveFactor.paper_parameters),
}
GOVERNMENT = [bond for bond in BONDS if "rating" not in bond]
CORPORATE = [bond | {"nominal": 3 * bond["nominal"]} for bond in BONDS if "rating" in bond]
# The whole economies have one index, and neither credit nor inflation.
WITHOUT_CREDIT = COMPANY | {
    "assets": {"bonds": GOVERNMENT, "holdings": {"equity": ASSETS["holdings"]["equity"]}, "cash": 4000},
    "expenses": {name: own | {"indexed": False} for name, own in COMPANY["expenses"].items()},
}


def assert_no_leakage_on_the_forward_path(model, company):
    held = company.held_at(model)
    flows = certainty_equivalent(model, held)
    paid = flows.shareholders + flows.benefits - flows.premiums
    assert paid == pytest.approx(float(held.assets), rel=1e-11)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(model.name, marks=() if model is jaxesg.HullWhite else pytest.mark.slow)
        for model in (*RATES, *ECONOMIES)
    ],
)
def test_nothing_leaks_under_any_model(name):
    model = MODELS[name]()
    company = insurer(COMPANY if isinstance(model, jaxesg.Economy) else WITHOUT_CREDIT)
    assert_no_leakage_on_the_forward_path(model, company)
    valuation = value(model, company, Settings(paths=40_000))
    assert abs(valuation.leakage.value) < 3 * valuation.leakage.se
    # So a leak of 0.1% would show. The smallest asset class, cash, earns 0.5% of the assets.
    assert valuation.leakage.se < 3e-4 * valuation.assets


@pytest.mark.slow
@pytest.mark.parametrize(
    ("product", "assets"),
    [
        ("endowment", {"bonds": CORPORATE, "credit_mix": {"A": 0.4, "BBB": 0.6}}),
        ("annuity", {"bonds": GOVERNMENT}),
        ("term", {"holdings": ASSETS["holdings"]}),
        ("unit-linked", {"cash": 500}),
    ],
)
def test_no_product_or_asset_class_hides_another_s_leak(product, assets):
    company = insurer(
        model_points=[point for point in POINTS if point["product"] == product],
        assets=assets,
        surplus_fund=COMPANY["surplus_fund"] if product in ("endowment", "annuity") else None,
    )
    assert_no_leakage_on_the_forward_path(economy(), company)
    valuation = value(economy(), company, Settings(paths=40_000))
    assert abs(valuation.leakage.value) < 3 * valuation.leakage.se < 3e-3 * valuation.assets
