"""The loss that some sources of risk cause while the others stay at their real-world means."""

import math

import numpy as np
from numpy.typing import NDArray

from jaxesg.capital.horizon import SAMPLE_SPACING, Horizon, Outer
from jaxesg.capital.polynomials import fit_polynomial
from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate, Moments
from jaxesg.risk.quantile import quantile, quantile_rank

# Each use has noise of its own, apart from every method's.
_POOL, _CENTRE, _ORDERS, _CHECKS = (31 * SAMPLE_SPACING + n * 2**24 for n in range(4))
_POOL_SIZE, _LARGEST_POOL, _TAIL_SCENARIOS = 2**16, 2**21, 100
_CENTRAL_PATHS = 2**16
_ORDER_COUNT, _ORDER_PATHS = 1024, 16
_FITTED, _FITTED_PATHS, _MOST_TERMS = 2048, 8, 128
_CHECKED, _CHECKED_PATHS = 128, 64


class Sources:
    """A book's sources of risk. All that is compared shares its inner noise.

    Attributes:
        names: the sources whose state moves. A source is what stands before the dot in a name.
        centre: the mean state.
    """

    def __init__(self, horizon: Horizon, level: float) -> None:
        self._horizon, self._level = horizon, level
        size = min(max(_POOL_SIZE, math.ceil(_TAIL_SCENARIOS / level)), _LARGEST_POOL)
        self._pool = horizon.outer(size, _POOL)
        self.centre = Moments.of(self._pool.states).mean
        owners = _sources_of(horizon.state_names)
        moving = np.ptp(self._pool.states, axis=0) > 0
        self.names: tuple[str, ...] = tuple(dict.fromkeys(owners[moving].tolist()))
        self._members = np.array(self.names, str)[:, None] == owners

    def central_value(self, spread: float) -> Estimate[float]:
        """Own funds in one year if the state ends at its mean.

        The means are a sample's. `spread`, the deviation of own funds then, bounds the error from that.
        """
        central = Outer(np.array([_CENTRE]), self.centre[None])
        value, variance = self._horizon.revalue(central, self._horizon.draws_for(_CENTRAL_PATHS))
        return Estimate(value.item(), math.sqrt(variance.item() + spread**2 / len(self._pool)))

    def shapley(self, states: Floats) -> Floats:
        """By scenario and source, an unbiased estimate of Shapley's share of the discounted loss.

        Sources move one after another, in a random order and then in its reverse. That is exact for
        interactions of two sources, and its cost grows only with their number.
        """
        count, repeats = len(self.names), max(_ORDER_COUNT // len(states), 1)
        if not count:
            return np.zeros((len(states), 0))
        outer = Outer(_ORDERS + np.arange(len(states) * repeats), np.repeat(states, repeats, axis=0))
        random = np.random.default_rng(self._horizon.settings.seed)
        turns = random.permuted(np.tile(np.arange(count), (len(outer), 1)), axis=1)

        def value(moved: NDArray[np.bool_]) -> Floats:
            return self._value(outer, moved @ self._members, _ORDER_PATHS)

        before, after = value(turns < 0), value(turns < count)
        shares = np.zeros(turns.shape)
        for order in (turns, count - 1 - turns):
            between = (value(order < turn) for turn in range(1, count))
            steps = -np.diff(np.column_stack([before, *between, after]))
            shares += np.take_along_axis(steps, order, axis=1) / 2
        return np.asarray(shares.reshape(len(states), repeats, count).mean(axis=1))

    def stand_alone(self) -> list[Estimate[float]]:
        """For each source, the quantile of the discounted loss that it causes alone.

        A polynomial ranks the scenarios, and revaluing those near its quantile removes its error there.
        """
        fitted, found = self._pool[:_FITTED], []
        central = self._value(fitted, False, _FITTED_PATHS)
        first = max(quantile_rank(len(self._pool), self._level) - _CHECKED // 2, 0)
        factors = self._horizon.factors(self._pool.states)
        owners = _sources_of(self._horizon.factor_names)
        for number, (name, own) in enumerate(zip(self.names, self._members, strict=True)):
            gains = self._value(fitted, own, _FITTED_PATHS) - central
            # A source that names no risk factor is described by its state.
            inputs = factors[:, owners == name] if name in owners else self._pool.states[:, own]
            size = inputs.shape[1]
            degree = max(n for n in range(1, 5) if n == 1 or math.comb(size + n, n) <= _MOST_TERMS)
            proxy = fit_polynomial(inputs[:_FITTED], gains, degree)(inputs)
            near = np.argsort(proxy)[first : first + _CHECKED]
            checked = Outer(_CHECKS + number * _CHECKED + np.arange(len(near)), self._pool.states[near])
            gains = np.subtract(*(self._value(checked, moved, _CHECKED_PATHS) for moved in (own, False)))
            rough, error = quantile(proxy, self._level), Moments.of(gains - proxy[near])
            found.append(Estimate(-rough.value - float(error.mean), math.hypot(rough.se, error.se)))
        return found

    def _value(self, outer: Outer, moved: NDArray[np.bool_] | bool, paths: int) -> Floats:
        """Discounted own funds, with the columns of the state that have not `moved` at the centre."""
        horizon, mixed = self._horizon, Outer(outer.numbers, np.where(moved, outer.states, self.centre))
        return horizon.discount * horizon.revalue(mixed, horizon.draws_for(paths)).value


def _sources_of(names: tuple[str, ...]) -> NDArray[np.str_]:
    return np.array([name.partition(".")[0] for name in names], str)
