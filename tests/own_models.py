"""A rates model and an index that are written outside the package, with its public names only."""

from typing import ClassVar

import jax.numpy as jnp

import jaxesg


class Vasicek(jaxesg.AbstractDiffusionRates):
    """r = shift(t) + x, with dx = -kappa x dt + sigma dW. The base fits the shift to the curve."""

    kappa: float
    sigma: float
    risk_price: float = 0.0

    # The empty name makes the driver `rates` in a correlation matrix.
    driver_names = ("",)
    # What a calibration fits: the bounds, and the usual values.
    ranges = (
        jaxesg.Range("kappa", 0.01, 2.0, usual=(0.05, 0.5)),
        jaxesg.Range("sigma", 1e-4, 0.1, usual=(0.003, 0.02)),
    )
    # What a stress of the volatility multiplies.
    volatility_powers: ClassVar = {"sigma": 1}

    def initial_factors(self):
        return [0.0]

    def drift(self, time, x):
        return [-self.kappa * x[0]]

    def diffusion(self, time, x):
        return [[self.sigma]]

    def risk_prices(self, x):
        return [self.risk_price]

    def log_bond(self, time, term, x):
        duration = -jnp.expm1(-self.kappa * term) / self.kappa
        long_rate = -(self.sigma**2) / (2 * self.kappa**2)
        convexity = self.sigma**2 * duration**2 / (4 * self.kappa)
        return long_rate * (duration - term) - convexity - duration * x[0]


class SchoebelZhu(jaxesg.AbstractDiffusionIndex):
    """An index whose volatility v follows dv = kappa (theta - v) dt + eta dW_v."""

    v0: float
    kappa: float
    theta: float
    eta: float
    rho: float
    sharpe_ratio: float = 0.0

    # Drivers are independent: the index's own, and then the rest of the volatility's.
    driver_names = ("", "volatility")
    ranges = (
        jaxesg.Range("v0", 0.01, 1.0, usual=(0.1, 0.3)),
        jaxesg.Range("theta", 0.01, 1.0, usual=(0.1, 0.3)),
        jaxesg.Range("eta", 0.01, 1.0, usual=(0.05, 0.3)),
        jaxesg.Range("rho", -0.99, 0.99, usual=(-0.9, 0.0)),
    )
    volatility_powers: ClassVar = {"v0": 1, "theta": 1, "eta": 1}

    # The loading of dS / S on each driver. The base gives the index its drift.
    def volatility(self, time, excess, x):
        return [x[0], 0.0]

    # The further factors: here, only v.
    def initial_factors(self):
        return [self.v0]

    def drift(self, time, x):
        return [self.kappa * (self.theta - x[0])]

    def diffusion(self, time, x):
        return [[self.eta * self.rho, self.eta * jnp.sqrt(1 - self.rho**2)]]

    def risk_prices(self, x):
        return [self.sharpe_ratio, 0.0]
