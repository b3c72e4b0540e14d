"""One step of a square-root process: Euler, quadratic-exponential and exact."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, TypeAlias, TypeVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, ndtr

from jaxesg.models.square_root.process import SquareRoot
from jaxesg.numerics.gamma import GammaQuantile
from jaxesg.numerics.special import decay, safe_divide, safe_sqrt
from jaxesg.simulation.schemes import refuse_explosion
from jaxesg.simulation.stepper import Normals

Shape: TypeAlias = tuple[Array, Array, Array]
Result = TypeVar("Result")

_SWITCH = 1.5
_TINY = 1e-100
_SMALLEST_EXACT_SIGMA = 1e-5


def _shortcut_on_cpu(
    suffices: Array, shortcut: Callable[..., Result], general: Callable[..., Result], *operands: Array
) -> Result:
    """`general` of the operands, or on the CPU a `shortcut` to the same result where it `suffices`.

    A GPU would have to send the choice to the host at every step, which costs more than it saves.
    """
    return jax.lax.platform_dependent(
        *operands, cpu=lambda *same: jax.lax.cond(suffices, shortcut, general, *same), default=general
    )


@final
class EulerStep(eqx.Module):
    """Euler's step with partial truncation: X may turn negative, and the root takes max(X, 0)."""

    inflow: Array
    retention: Array
    volatility: Array

    def __init__(self, process: SquareRoot, length: float) -> None:
        self.inflow = process.level * length
        self.retention = 1 - process.kappa * length
        self.volatility = process.sigma * length**0.5

    def __call__(self, x: Array, normal: Array) -> Array:
        return self.inflow + self.retention * x + self.volatility * safe_sqrt(x) * normal

    def check(self) -> None:
        """Refuse a step at which paths explode."""
        refuse_explosion(1 - self.retention.item())


class Move(NamedTuple):
    """The next value X', and exp(loading (X' - E X') / sigma) scaled to a mean of exactly 1.

    That martingale is `scale` exp(`exponent`), in two parts to spare a logarithm.
    """

    value: Array
    exponent: Array
    scale: Array


class AbstractTransition(eqx.Module):
    """A step that keeps X non-negative, with its exact conditional mean and variance."""

    normals: ClassVar[int]
    sigma: Array
    span: Array
    inflow: Array
    retention: Array

    def __init__(self, process: SquareRoot, length: float) -> None:
        self.sigma = process.sigma
        self.span = decay(process.kappa, length)
        self.inflow = process.level * self.span
        self.retention = jnp.exp(-process.kappa * length)

    @abstractmethod
    def __call__(self, x: Array, normals: Normals, loading: Array | float = 0.0) -> Move:
        """The move from `x`. The first normal is the Brownian driver."""

    def has_exponential_moment(self, loading: float) -> bool:
        """Whether E[exp(loading X' / sigma)] is sure to be finite from every x.

        The bound is that of QE's exponential branch at the switch; the other laws have lighter tails.
        """
        return bool(loading * self.sigma.item() * self.span.item() * (1 + 1 / _SWITCH) / 2 < 1)


def squared_normal(mean: Array, unit_variance: Array, sigma: Array) -> Shape:
    """(centre, linear, square) in QE's X' = centre + sigma Z (linear + square Z)."""
    # X' = (sqrt(centre) + sigma sqrt(spread) Z)^2: Andersen's a (b + Z)^2, finite at sigma = 0.
    centre = safe_sqrt(mean**2 - sigma**2 * unit_variance / 2)
    spread = safe_divide(unit_variance, 2 * (mean + centre))
    return centre, 2 * safe_sqrt(centre * spread), sigma * spread


@final
class QuadraticExponential(AbstractTransition):
    """Andersen's (2008) QE step: a squared normal, or near zero an exponential with an atom at 0."""

    normals = 1

    def __call__(self, x: Array, normals: Normals, loading: Array | float = 0.0) -> Move:
        def quadratic_only(x: Array, normal: Array) -> Move:
            return self.quadratic_move(x, normal, loading, squared_normal)

        def either(x: Array, normal: Array) -> Move:
            mean, unit_variance = self._moments(x)
            near_zero = self.sigma**2 * unit_variance > _SWITCH * mean**2
            shape = squared_normal(mean, jnp.where(near_zero, 0.0, unit_variance), self.sigma)
            quadratic = self._quadratic(*shape, normal, loading)
            exponential = self._exponential(mean, unit_variance, near_zero, normal, loading)
            return Move(*map(jnp.where, [near_zero] * 3, exponential, quadratic))

        # The exponential branch's logarithm and normal distribution cost more than all the rest.
        return _shortcut_on_cpu(~self.can_switch(), quadratic_only, either, x, normals[0])

    def can_switch(self) -> Array:
        """Whether a path can need the exponential branch. Variance over squared mean peaks at 0."""
        return self.sigma**2 * self.span / 2 > _SWITCH * self.inflow

    def quadratic_move(
        self, x: Array, normal: Array, loading: Array | float, shape: Callable[..., Shape]
    ) -> Move:
        """The move from `x` of a step that cannot switch. `shape` computes `squared_normal`."""
        return self._quadratic(*shape(*self._moments(x), self.sigma), normal, loading)

    def _moments(self, x: Array) -> tuple[Array, Array]:
        """The conditional mean, and the conditional variance over sigma^2."""
        mean = self.inflow + self.retention * x
        return mean, self.span * (mean - self.inflow / 2)

    def _quadratic(
        self, centre: Array, linear: Array, square: Array, normal: Array, loading: Array | float
    ) -> Move:
        shock = normal * (linear + square * normal)
        room = 1 - 2 * loading * square
        exponent = loading * shock - (loading * linear) ** 2 / (2 * room)
        return Move(jnp.maximum(centre + self.sigma * shock, 0.0), exponent, jnp.sqrt(room))

    def _exponential(
        self, mean: Array, unit_variance: Array, used: Array, normal: Array, loading: Array | float
    ) -> Move:
        sigma = jnp.where(used, self.sigma, 1.0)
        mean = jnp.where(used, jnp.maximum(mean, _TINY), 1.0)
        size = (mean + sigma**2 * unit_variance / mean) / 2
        positive_share = mean / size
        value = size * jnp.maximum(jnp.log(positive_share / ndtr(-normal)), 0.0)
        rate = jnp.where(used, loading / sigma, 0.0)
        room = 1 - rate * size
        return Move(value, rate * value, room / (room + rate * mean))


def moves_smoothly(process: SquareRoot, scheme: str | None) -> bool:
    """Whether steps are continuous in the state. Exact ones need over one degree of freedom."""
    return scheme != "exact" or bool(
        jnp.all((4 * process.level > process.sigma**2) | (process.sigma == 0))
    )


@final
class ExactTransition(AbstractTransition):
    """The noncentral chi-square law itself, drawn from normals and one gamma variate of fixed shape.

    With d > 1 degrees of freedom and noncentrality c it is (Z + sqrt(c))^2 + chi2(d - 1). Otherwise it
    is chi2(d) plus, if c + 2 ln U > 0 for a uniform U, (Z + sqrt(c + 2 ln U))^2 + Z'^2: here -ln U is
    the first arrival of the Poisson count in the usual mixture.
    """

    normals = 4
    smooth: Array
    gamma: GammaQuantile

    def __init__(self, process: SquareRoot, length: float) -> None:
        super().__init__(process, length)
        freedom = 4 * process.level / self._drawn_sigma**2
        self.smooth = freedom > 1
        self.gamma = GammaQuantile((freedom - self.smooth) / 2)

    @property
    def _drawn_sigma(self) -> Array:
        # Below this the law is normal to rounding, so its shock is drawn here and scaled down.
        return jnp.maximum(self.sigma, _SMALLEST_EXACT_SIGMA)

    def __call__(self, x: Array, normals: Normals, loading: Array | float = 0.0) -> Move:
        sigma = self._drawn_sigma
        unit = sigma**2 * self.span / 4
        kept = self.retention * x

        def shifted_square(centre: Array) -> Array:
            return (safe_sqrt(centre) + jnp.sqrt(unit) * normals[0]) ** 2

        def either(centre: Array) -> Array:
            rest = centre + 2 * unit * log_ndtr(normals[2])
            mixed = jnp.where(rest > 0, shifted_square(rest) + unit * normals[3] ** 2, 0.0)
            return jnp.where(self.smooth, shifted_square(centre), mixed)

        noncentral = _shortcut_on_cpu(self.smooth, shifted_square, either, kept)
        drawn = noncentral + 2 * unit * self.gamma(normals[1])
        mean = self.inflow + kept
        rate = loading / sigma
        tilt = 2 * rate * unit
        central = -self.inflow * (jnp.log1p(-tilt) + tilt) / (2 * unit)
        exponent = rate * (drawn - mean) - central - kept * rate * tilt / (1 - tilt)
        share = self.sigma / sigma
        return Move(share * drawn + (1 - share) * mean, exponent, jnp.ones_like(x))


TRANSITIONS: dict[str, type[AbstractTransition]] = {"qe": QuadraticExponential, "exact": ExactTransition}
