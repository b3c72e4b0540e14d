"""What every model says of itself, and one quick simulation of each."""

import numpy as np
import pytest

import jaxesg
from jaxesg import Economy, Settings
from jaxesg.models.registry import ECONOMIES, INDICES, RATES

CURVE = jaxesg.FlatCurve(0.02)
RATING = jaxesg.RatingClass(kappa=0.3, theta=0.01, sigma=0.05, x0=0.008, recovery=0.4)
PARTS = {
    "cir": jaxesg.CIR(CURVE, kappa=0.3, theta=0.02, sigma=0.05, x0=0.01),
    "g2": jaxesg.G2(CURVE, a=0.5, sigma=0.02, b=0.03, eta=0.009, rho=-0.75),
    "hull-white": jaxesg.HullWhite(CURVE, a=0.1, sigma=0.01),
    "deterministic": jaxesg.DeterministicRates(CURVE),
    "heston": jaxesg.Heston(spot=100, v0=0.04, kappa=2, theta=0.04, sigma=0.3, rho=-0.6),
    "black-scholes": jaxesg.BlackScholes(sigma=0.2),
    "jarrow-yildirim": jaxesg.JarrowYildirim(break_even=0.02, a=0.1, sigma=0.006, index_sigma=0.01),
}
STOCK = {"sigma_s": 0.14, "x0": 0.04, "alpha": 0.1, "xi": 0.04, "sigma_x": 0.005}
WHOLE = {
    "dsa": jaxesg.DSA(**STOCK, r0=0.03, kappa=0.25, theta=0.03, sigma_r=0.015, lambda_r=-0.25),
    "five-factor": jaxesg.FiveFactor(**jaxesg.FiveFactor.paper_parameters),
}


def test_every_registered_model_is_tested_here():
    tested = {name: type(model) for name, model in (PARTS | WHOLE).items()}
    assert {kind.name: kind for kind in (*RATES, *INDICES, *ECONOMIES, jaxesg.JarrowYildirim)} == tested


@pytest.mark.parametrize("name", PARTS)
def test_a_model_speaks_only_of_its_own_parameters_and_accepts_its_ranges(name):
    model = PARTS[name]
    grouped = [key for group in model.volatility_parameters() for key in group]
    assert {*model.premia, *model.volatility_powers, *grouped} <= model.parameters().keys()
    for searched in model.ranges:
        assert searched.name not in model.premia
        assert searched.lower <= searched.usual[0] < searched.usual[1] <= searched.upper
        for end in (searched.lower, searched.upper):
            assert model.with_parameters({searched.name: end}).parameters()[searched.name] == end


@pytest.mark.parametrize("name", ["dsa", "five-factor", "inflation and credit"])
@pytest.mark.slow
def test_the_real_world_deflator_gives_todays_prices(name):
    further = {"inflation": PARTS["jarrow-yildirim"], "credit": jaxesg.Credit({"A": RATING})}
    economy = WHOLE.get(name) or Economy(PARTS["deterministic"], **further)
    result = jaxesg.validate(economy, Settings(paths=4000, years=2, measure="real-world"))
    assert result.passed
    wanted = {"indices"} if name in WHOLE else {"inflation", "credit"}
    assert wanted <= {check.family for check in result.checks}
    assert np.isfinite(result.max_error) and result.max_error < 0.02
