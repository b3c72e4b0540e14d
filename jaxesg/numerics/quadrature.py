"""Fourier integrals over the half line, by Filon's method on ever wider panels.

On each panel the integrand, less its own linear phase, is expanded in Legendre polynomials, and each
polynomial is integrated against the oscillation exactly. So one grid serves every frequency and
every rate of decay: there is no cut-off or damping to tune.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_ORDER = 18
# The panels double in width, and then grow faster where too little of the integral is left to matter.
_EDGES = np.concatenate([[0.0], 2.0 ** np.array([*range(-1, 11), 12, 14, 16, 18, 21, 24, 28, 32, 36])])
_CENTRES, _HALF_WIDTHS = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES) / 2
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
_DEGREES = np.arange(_ORDER)
# Values at the nodes -> Legendre coefficients, each times the 2 i^n of its Fourier transform.
_PROJECTION = (np.polynomial.legendre.legvander(_NODES, _ORDER - 1) * _WEIGHTS[:, None]) * (
    (2 * _DEGREES + 1) * np.array([1, 1j, -1, -1j])[_DEGREES % 4]
)[None, :]


class FourierExpansion(eqx.Module):
    """A function on the half line, ready to be integrated at many frequencies."""

    coefficients: Array
    phase_slopes: Array

    def __init__(self, log_function: Callable[[Array], Array]) -> None:
        """`log_function` is the integrand's logarithm, with a continuous imaginary part.

        It must be analytic within 1/2 of the half line, and the integrand must be O(1/u^2).
        """
        offsets = np.outer(_HALF_WIDTHS, _NODES)
        logs = log_function(jnp.asarray(_CENTRES[:, None] + offsets))
        rise = jax.lax.stop_gradient(logs[:, -1].imag - logs[:, 0].imag)
        self.phase_slopes = rise / (offsets[:, -1] - offsets[:, 0])
        self.coefficients = jnp.exp(logs - 1j * self.phase_slopes[:, None] * offsets) @ _PROJECTION

    def integrate(self, frequency: Array) -> Array:
        """The real part of the integral of exp(i frequency u) f(u) over u > 0."""
        bessel = spherical_bessel((frequency + self.phase_slopes) * _HALF_WIDTHS, _ORDER)
        panels = jnp.sum(self.coefficients * bessel.T, axis=1)
        return jnp.sum(_HALF_WIDTHS * (jnp.exp(1j * frequency * _CENTRES) * panels).real)


def spherical_bessel(x: Array, orders: int) -> Array:
    """j_0(x) to j_(orders-1)(x), stacked along a new first axis."""
    small = jnp.abs(x) < orders
    near, far = jnp.where(small, x, 0.0), jnp.where(small, float(orders), x)
    sine, cosine = jnp.sin(x), jnp.cos(x)
    Pair = tuple[Array, Array]  # noqa: N806

    # The recurrence is stable upwards only while the order is below the argument.
    def upwards(pair: Pair, n: Array) -> tuple[Pair, Array]:
        return (pair[1], (2 * n + 1) / far * pair[1] - pair[0]), pair[1]

    # Miller's method, on j_n (2n+1)!! / x^n so that nothing overflows as x vanishes.
    def downwards(pair: Pair, n: Array) -> tuple[Pair, Array]:
        lower = pair[1] - near**2 * pair[0] / ((2 * n + 3) * (2 * n + 5))
        return (pair[1], lower), lower

    def unscale(power: Array, row: Pair) -> Pair:
        return power * near / (2 * row[0] + 3), power * row[1]

    degrees = jnp.arange(orders, dtype=float)
    _, large = jax.lax.scan(upwards, (cosine / far, sine / far), degrees)
    ones = jnp.ones_like(x)
    start = jnp.arange(2 * orders + 8, dtype=float)
    _, scaled = jax.lax.scan(downwards, (ones, ones), start, reverse=True)
    norm = near * scaled[0] * sine + (scaled[0] - near**2 * scaled[1] / 3) * cosine
    _, miller = jax.lax.scan(unscale, 1 / jnp.where(small, norm, 1.0), (degrees, scaled[:orders]))
    return jnp.where(small[None], miller, large)
