"""Importance sampling of the outer year.

Let z hold each Brownian driver's value at the year's end, so that it is standard normal. A scenario
takes the constant drift m_k with probability a_k, and its likelihood ratio is

    w = 1 / sum_k a_k exp(m_k z - |m_k|^2 / 2).

The first drift is zero, so w <= 1 / a_0 however badly the others are chosen (Hesterberg, 1995).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import logsumexp, softmax

from jaxesg.capital.horizon import Horizon, Integers, Outer
from jaxesg.capital.revaluation import OUTER_STEPS, year_end_states
from jaxesg.numerics.checks import Floats, require_finite
from jaxesg.risk.quantile import Distribution
from jaxesg.simulation.chunks import map_chunks
from jaxesg.simulation.engine import Plan
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.noise import AbstractNoise, Drawn, Stream

UNSHIFTED_SHARE = 0.2
_DRIFTS = 4
_FEWEST_ELITE = 200
_EM_STEPS = 15


@final
class _DriftingNoise(AbstractNoise):
    """Adds `shifts`, by driver and path, to the first normals of every step."""

    source: AbstractNoise
    shifts: Array

    @property
    def paths(self) -> int:
        return self.source.paths

    def draw(self, step: Array, normals: int) -> Drawn:
        return self.source.draw(step, normals)

    def unpack(self, drawn: Drawn, normals: int) -> tuple[Array, ...]:
        plain = self.source.unpack(drawn, normals)
        return (*map(jnp.add, plain, self.shifts), *plain[len(self.shifts) :])

    def in_path_order(self, batch: Array) -> Array:
        return self.source.in_path_order(batch)


def drifting_year(plan: Plan, scenarios: Array, drifts: Array) -> tuple[Array, Array]:
    """The state and z, by scenario, when the drivers have the drifts in the rows of `drifts`."""
    noise, drivers = plan.noise(scenarios, Stream.OUTER), plan.stepper.drivers
    root = math.sqrt(OUTER_STEPS)

    def add(totals: Array, step: Array) -> tuple[Array, None]:
        return totals + jnp.stack(noise.unpack(noise.draw(step, drivers), drivers)), None

    totals = jnp.zeros(drifts.T.shape)
    if drivers:
        totals, _ = jax.lax.scan(add, totals, jnp.arange(OUTER_STEPS))
    return year_end_states(plan, _DriftingNoise(noise, drifts.T / root)), totals.T / root + drifts


_drifting_chunk = Kernel(drifting_year, split=("scenarios", "drifts"))


@dataclass(frozen=True)
class Sample:
    """Independent outer scenarios, with the risk factors, z and the likelihood ratio of each."""

    outer: Outer
    factors: Floats
    drivers: Floats
    ratios: Floats

    def __len__(self) -> int:
        return len(self.outer)


@dataclass(frozen=True)
class Mixture:
    """The drifts, in rows, and the probability of each."""

    drifts: Floats
    shares: Floats

    @staticmethod
    def plain(horizon: Horizon) -> "Mixture":
        """The real world itself."""
        return Mixture(np.zeros((1, horizon.outer_plan.stepper.drivers)), np.ones(1))

    def sample(self, horizon: Horizon, count: int, first: int) -> Sample:
        """`count` years, numbered from `first`."""
        generator = np.random.default_rng([horizon.settings.seed, Stream.OUTER, first])
        chosen = generator.choice(len(self.shares), count, p=self.shares)
        plan = horizon.outer_plan

        def compute(numbers: Integers, wanted: int) -> tuple[Floats, Floats, Floats]:
            drifts = self.drifts[chosen[np.minimum(numbers, count - 1)]]
            year = jax.device_get(_drifting_chunk(plan, numbers + first, drifts))
            states, drivers = (part[:wanted] for part in year)
            return states, drivers, np.exp(-logsumexp(self._log_densities(drivers), axis=0))

        chunks = map_chunks(compute, count, horizon.settings.chunk)
        states, drivers, ratios = map(np.concatenate, zip(*chunks, strict=True))
        require_finite("the outer scenarios", states)
        return Sample(Outer(first + np.arange(count), states), horizon.factors(states), drivers, ratios)

    def _log_densities(self, drivers: Floats) -> Floats:
        """ln(a_k) + m_k z - |m_k|^2 / 2, by drift and scenario."""
        constants = np.log(self.shares) - (self.drifts**2).sum(axis=1) / 2
        return self.drifts @ drivers.T + constants[:, None]


def fit_mixture(sample: Sample, proxy: Callable[[Floats], Floats], level: float) -> Mixture:
    """One step of the cross-entropy method: the mixture nearest to the proxy's lower tail.

    Several drifts serve a book that loses in several directions, such as on rates both up and down.
    """
    tail = Distribution(proxy(sample.factors), sample.ratios / len(sample))
    elite = tail.order[: max(int(np.searchsorted(tail.cumulative, level)), _FEWEST_ELITE)]
    points, weights = sample.drivers[elite], sample.ratios[elite] / sample.ratios[elite].sum()

    # Starting far apart lets expectation-maximisation find each direction.
    starts = [weights @ points]
    for _ in range(_DRIFTS - 1):
        distances = np.min([((points - start) ** 2).sum(axis=1) for start in starts], axis=0)
        starts.append(points[np.argmax(distances)])
    fitted = Mixture(np.array(starts), np.full(_DRIFTS, 1 / _DRIFTS))
    for _ in range(_EM_STEPS):
        masses = softmax(fitted._log_densities(points), axis=0) * weights
        shares = masses.sum(axis=1)
        fitted = Mixture(masses @ points / shares[:, None], shares)
    return Mixture(
        np.vstack([np.zeros(points.shape[1]), fitted.drifts]),
        np.append(UNSHIFTED_SHARE, (1 - UNSHIFTED_SHARE) * fitted.shares),
    )
