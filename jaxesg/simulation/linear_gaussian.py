"""The exact step of any linear Gaussian SDE, dX = (A X + c) dt + G dW."""

from collections.abc import Sequence
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.numerics.cholesky import pivoted_cholesky
from jaxesg.simulation.schemes import SCHEMES
from jaxesg.simulation.sde import AbstractSDE, Entry, Vector
from jaxesg.simulation.stepper import AbstractStepper, Normals

_DOUBLINGS = 16
_SERIES_TERMS = 10


def _affine(constant: Array, matrix: Array, values: Sequence[Array]) -> Vector:
    # Written out, so that each variable stays one array over the paths.
    return tuple(
        constant[i] + sum(matrix[i, j] * value for j, value in enumerate(values))
        for i in range(len(constant))
    )


@final
class LinearGaussian(AbstractSDE):
    """`slope` is A, `constant` is c and `loadings` is G. A may be singular or have repeated roots.

    `residual_rank` is the most directions in which a step can still vary once its Brownian increments
    are known: at most the rank of A.
    """

    slope: Array
    constant: Array
    loadings: Array
    residual_rank: int = eqx.field(static=True)

    @property
    def drivers(self) -> int:
        return self.loadings.shape[1]

    def drift(self, time: Array, x: Vector) -> Sequence[Entry]:
        return _affine(self.constant, self.slope, x)

    def diffusion(self, time: Array, x: Vector) -> Sequence[Sequence[Entry]]:
        return [list(row) for row in self.loadings]

    def fastest_reversion(self) -> float:
        return float(-np.linalg.eigvals(np.asarray(self.slope)).real.min())

    def flow(self, time: float | Array) -> tuple[Array, Array, Array]:
        """exp(A time), its integral over time, and the covariance of X(time) given X(0).

        They come from series over a tiny interval, doubled up. Van Loan's matrix exponential would
        subtract huge numbers under fast mean reversion, and closed forms divide by slow ones.
        """
        slope, short = self.slope, time / 2**_DOUBLINGS
        identity = jnp.eye(len(slope))

        def add_term(n: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            share = short / (_SERIES_TERMS - n + 1)
            spread = slope @ sums[1]
            return identity + share * slope @ sums[0], noise + share * (spread + spread.T)

        def double(_: Array, parts: tuple[Array, Array]) -> tuple[Array, Array]:
            growth = identity + slope @ parts[0]
            return parts[0] + growth @ parts[0], parts[1] + growth @ parts[1] @ growth.T

        noise = self.loadings @ self.loadings.T
        integral, covariance = jax.lax.fori_loop(0, _SERIES_TERMS, add_term, (identity, noise))
        integral, covariance = jax.lax.fori_loop(
            0, _DOUBLINGS, double, (short * integral, short * covariance)
        )
        return identity + slope @ integral, integral, covariance

    def moments(self, start: Array, time: float | Array) -> tuple[Array, Array]:
        """The mean and the covariance of X(time)."""
        growth, integral, covariance = self.flow(time)
        return growth @ start + integral @ self.constant, covariance

    def stepper(self, scheme: str, length: float) -> AbstractStepper:
        """The exact stepper, or that of a generic scheme."""
        if scheme != "exact":
            return SCHEMES[scheme](self, length)
        growth, integral, covariance = self.flow(length)
        explained = integral @ self.loadings / length**0.5
        residual = covariance - explained @ explained.T
        bridge = pivoted_cholesky(residual, jnp.diag(covariance), self.residual_rank)
        matrix = jnp.hstack([growth, explained, bridge])
        return _ExactStepper(integral @ self.constant, matrix, self.drivers)


@final
class _ExactStepper(AbstractStepper):
    """The Brownian increments come first, so other models can be correlated with them exactly."""

    constant: Array
    matrix: Array
    brownian_motions: int = eqx.field(static=True)

    @property
    def drivers(self) -> int:
        return self.brownian_motions

    @property
    def normals(self) -> int:
        return self.matrix.shape[1] - self.matrix.shape[0]

    def step(self, state: Vector, normals: Normals, time: Array) -> Vector:
        return _affine(self.constant, self.matrix, (*state, *normals))
