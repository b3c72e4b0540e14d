import jax
import numpy as np
import pytest
from support import heston_economy

from jaxesg import G2, Economy, FlatCurve, IndexOptions, Quotes, Swaptions, calibrate, price

# The expiries have unequal numbers of strikes, and are not in order.
OPTIONS = IndexOptions(
    "equity",
    expiry=[5, 1, 5, 10, 1, 5, 1, 5, 10],
    strike=[70, 85, 90, 80, 100, 110, 115, 140, 130],
    call=[False] * 4 + [True] * 5,
)
SWAPTIONS = Swaptions(expiry=[1, 5, 10], tenor=[5, 2, 4], strike=[0.02, -0.002, 0.03], payer=[1, 0, 1])
RATES = Economy(G2(FlatCurve(0.02), a=0.5, sigma=0.02, b=0.03, eta=0.009, rho=-0.75))
HESTON = ("v0", "kappa", "theta", "sigma", "rho")


@jax.jit
def quick_prices(economy, instruments, quoted):
    return instruments.quick_pricer(economy, quoted)(economy)


def test_two_gauss_nodes_price_swaptions_closely():
    full = price(RATES, SWAPTIONS)
    np.testing.assert_allclose(quick_prices(RATES, SWAPTIONS, full), full, rtol=1e-5)


def test_second_derivatives_of_swaptions_follow_the_exercise_boundary():
    def slope(sigma):
        return jax.grad(lambda s: price(RATES.with_parameters({"rates.sigma": s}), SWAPTIONS).sum())(
            sigma
        )

    both = jax.jit(lambda sigma: jax.jvp(slope, (sigma,), (1.0,)))
    bumped = (both(0.02 + 1e-6)[0] - both(0.02 - 1e-6)[0]) / 2e-6
    np.testing.assert_allclose(both(0.02)[1], bumped, rtol=1e-6)


@pytest.mark.parametrize(
    ("truth", "gaps"),
    [((0.05, 2.0, 0.04, 0.4, -0.6), (1e-9, 1e-4)), ((0.02, 0.3, 0.04, 1.5, -0.9), (1e-3, 1.0))],
    ids=["corrected", "abandoned"],
)
@pytest.mark.slow
def test_a_fit_is_exact_whatever_the_quick_pricer_gets_wrong(truth, gaps):
    economy = heston_economy(*truth)
    quotes = Quotes(OPTIONS, price(economy, OPTIONS))
    quoted = np.asarray(quotes.prices)
    gap = np.linalg.norm(np.asarray(quick_prices(economy, OPTIONS, quoted)) - quoted)
    assert gaps[0] < gap / np.linalg.norm(quoted) < gaps[1]

    fit = calibrate(heston_economy(0.04, 1.0, 0.05, 0.6, -0.5), quotes, feller=False, starts=1)
    assert fit.converged
    np.testing.assert_allclose([fit.parameters[name] for name in HESTON], truth, rtol=1e-7)
