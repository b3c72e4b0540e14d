"""The discount curve of a short rate that is one square-root process, with no shift."""

from typing import final

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxesg.curves.base import AbstractCurve
from jaxesg.models.square_root.process import SquareRoot
from jaxesg.numerics.special import decay, horner, safe_divide, safe_sqrt, tanh_deficit


@final
class CIRCurve(AbstractCurve):
    """The bond prices of Cox, Ingersoll and Ross, given the risk-neutral process and today's rate."""

    process: SquareRoot
    short_rate: Array

    def bond_exponents(self, term: Array) -> tuple[Array, Array]:
        """(A, B) such that a bond of this term costs exp(-A - B r).

        Unlike `SquareRoot.transform`, this holds when mean reversion and volatility vanish together.
        """
        kappa = self.process.kappa
        speed = safe_sqrt(kappa**2 + 2 * self.process.sigma**2)
        span = decay(speed, term)
        bend = (kappa - speed) * span / 2
        share = safe_divide(speed - kappa, speed + kappa)
        area = (1 + share) * integrated_decay(speed, term) - share * span**2 * _log1p_deficit(bend)
        return self.process.level * area, span / (1 + bend)

    def log_discount(self, time: Array) -> Array:
        constant, loading = self.bond_exponents(time)
        return -constant - loading * self.short_rate


def integrated_decay(rate: Array, time: ArrayLike) -> Array:
    """The integral of `decay(rate, s)` for s from 0 to `time`."""
    half = rate * time / 2
    deficit = tanh_deficit(half)
    return (deficit * time + (1 - half * deficit) * decay(rate, time)) * time / 2


def _log1p_deficit(x: Array) -> Array:
    """(x - log(1 + x)) / x**2."""
    small = jnp.abs(x) < 0.02
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = horner(-near, [1 / (n + 2) for n in range(9)])
    return jnp.where(small, series, (far - jnp.log1p(far)) / far**2)
