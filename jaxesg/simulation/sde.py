"""Stochastic differential equations, given by their drift and diffusion.

    dX_i = drift_i(t, X) dt + sum_k diffusion_ik(t, X) dW_k,      with independent drivers W_k

The state is a tuple of scalars, so that each variable becomes one contiguous array over the paths.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

import equinox as eqx
from jax import Array

Vector: TypeAlias = tuple[Array, ...]
# A plain Python number is known to be constant, and a plain 0 costs nothing.
Entry: TypeAlias = Array | float


class AbstractSDE(eqx.Module):
    """The coefficients of an Ito equation. Schemes take the derivatives they need by autodiff."""

    @property
    @abstractmethod
    def drivers(self) -> int:
        """The number of independent Brownian motions."""

    @abstractmethod
    def drift(self, time: Array, x: Vector) -> Sequence[Entry]:
        """One value for each variable.

        Args:
            time: the date, in years.
            x: the variables on one path, a tuple of scalars.
        """

    @abstractmethod
    def diffusion(self, time: Array, x: Vector) -> Sequence[Sequence[Entry]]:
        """One row for each variable, with one value for each driver.

        Args:
            time: the date, in years.
            x: the variables on one path, a tuple of scalars.
        """

    def fastest_reversion(self) -> float:
        """The greatest speed of mean reversion, if it is known. Called on concrete values only."""
        return 0.0
