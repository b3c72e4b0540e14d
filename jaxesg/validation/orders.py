"""A scheme's strong and weak orders and its bias, from its errors at each length of step.

An order is the slope of log error against log step.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtri, stdtrit

from jaxesg.numerics.checks import Floats
from jaxesg.validation.levels import Level

CONFIDENCE = 0.95
LEAST_LEVELS = 3
_LEAST_AFTER_A_BEND = 4
# The chance of taking a straight line for a bent one.
_FALSE_BEND = 0.01
# Levels known to better than this share weigh alike. Otherwise the longest step, which is the most
# precise but the furthest from the limit, would decide the slope.
_PRECISE_ENOUGH = 0.02
# An error that only just clears the noise has often done so by luck, and would flatten the slope.
_MARGINAL = 1 / 8


@dataclass(frozen=True)
class Slope:
    """A fitted order with its confidence interval."""

    order: float
    low: float
    high: float


def fit_slope(steps: Floats, errors: Floats, se: Floats, resolved: NDArray[np.bool_]) -> Slope | None:
    """The slope over the longest run of resolved errors of one sign, or None if that is too short.

    The steps must fall and the errors be independent. Higher powers of the step bend the line: the
    longest steps are then dropped, and any bend that remains widens the interval.
    """
    run = _longest_run(np.sign(errors) * resolved)
    if run.stop - run.start < LEAST_LEVELS:
        return None
    x, y = np.log(steps[run]), np.log(np.abs(errors[run]))
    variances = (se[run] / errors[run]) ** 2
    while len(x) > LEAST_LEVELS and variances[-1] > _MARGINAL**2:
        x, y, variances = x[:-1], y[:-1], variances[:-1]
    while len(x) > _LEAST_AFTER_A_BEND and _is_bent(x, y, variances):
        x, y, variances = x[1:], y[1:], variances[1:]
    weights = 1 / (variances + _PRECISE_ENOUGH**2)
    influence, misfit = _regress(x, y, weights)
    tail, freedom = (1 + CONFIDENCE) / 2, len(x) - 2
    reach = ndtri(tail) * np.sqrt(influence**2 @ variances)
    if _is_bent(x, y, variances):
        scatter = np.sqrt(misfit / freedom * influence**2 @ (1 / weights))
        reach = max(reach, stdtrit(freedom, tail) * scatter)
    order = influence @ y
    return Slope(float(order), float(order - reach), float(order + reach))


def _regress(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, float]:
    """The slope's derivative in each y, and the weighted sum of squared residuals."""
    x, y = x - np.average(x, weights=weights), y - np.average(y, weights=weights)
    influence = weights * x / (weights @ x**2)
    return influence, float(weights @ (y - (influence @ y) * x) ** 2)


def _is_bent(x: Floats, y: Floats, variances: Floats) -> bool:
    # A model without risk has errors with no variance.
    _, misfit = _regress(x, y, 1 / np.maximum(variances, 1e-12))
    return bool(misfit > chdtri(len(x) - 2, _FALSE_BEND))


def _longest_run(signs: Floats) -> slice:
    best, start = slice(0, 0), 0
    for n, sign in enumerate(signs):
        if sign != signs[start]:
            start = n
        if sign != 0 and n + 1 - start > best.stop - best.start:
            best = slice(start, n + 1)
    return best


# The chance of finding a bias, in any quantity at any level, in a scheme that has none.
FALSE_ALARM = 0.001
_ROUNDING = 1e-11
# At order 1/2, all the halvings still to come add up to 2.4 times the last one.
_REMAINING_GAPS = 2.5


@dataclass(frozen=True)
class Order:
    """A strong or weak order, and the errors behind it.

    Attributes:
        value: the fitted order, or None if there is none to give; `note` then says why.
        interval: its 95% confidence interval.
        quantity: the quantity with the worst error. The order and the errors are that one's.
        errors: the size of the error at each step, in standard deviations of the quantity.
        se: their standard errors.
        resolved: whether each error stands clear of noise and rounding.
        bounds: the most that each error can be, given the noise.
        by_quantity: the order of each quantity that has one.
    """

    value: float | None = None
    interval: tuple[float, float] | None = None
    note: str = ""
    quantity: str | None = None
    errors: tuple[float, ...] = ()
    se: tuple[float, ...] = ()
    resolved: tuple[bool, ...] = ()
    bounds: tuple[float, ...] = ()
    by_quantity: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Bias:
    """Whether a scheme shows any bias. Sizes are in standard deviations of the quantity.

    Attributes:
        measurable: whether any mean moves with the step, or misses its known value.
        bound: the most that any quantity's bias can be at the longest step, given a weak order of 1
            or more: twice its gap to half that step.
        known_mean_bound: the same for the distance from the known means, if there are any.
        wrong_limit: the quantities that miss their known means by more than the step can explain.
    """

    measurable: bool
    bound: float
    known_mean_bound: float | None
    wrong_limit: tuple[str, ...]


class Evidence:
    """One scheme's levels, as arrays indexed by level and quantity."""

    def __init__(
        self, steps: Floats, levels: Sequence[Level], names: Sequence[str], known: Mapping[str, float]
    ) -> None:
        self._steps, self._levels, self._names, self._known = steps, levels, list(names), known
        self._critical = -ndtri(FALSE_ALARM / (2 * len(levels) * (len(names) + len(known))))
        finest = max(reversed(levels), key=lambda level: level.spread.count).spread
        deviation = np.sqrt(finest.squares / finest.count)
        size = np.hypot(deviation, finest.mean)
        # A quantity without risk is measured against its own size.
        self._unit = np.where(deviation > 1e-9 * size, deviation, np.where(size > 0, size, 1.0))
        self._rounding = _ROUNDING * size / self._unit
        self._gaps = np.array([level.gaps.mean for level in levels]) / self._unit
        self._gap_se = np.array([level.gaps.se for level in levels]) / self._unit

    def strong(self) -> Order:
        """The order of the root-mean-square error."""
        errors = np.sqrt([level.squared_gaps.mean for level in self._levels])
        se = np.array([level.squared_gaps.se for level in self._levels]) / np.maximum(2 * errors, 1e-300)
        errors, se = errors / self._unit, se / self._unit
        if (errors <= self._rounding).all():
            return Order(note="the paths are exact to rounding")
        # The shortest step is where a low order shows.
        return self._order(errors, se, errors[-1], "the error")

    def weak(self) -> Order:
        """The order of the error of the mean."""
        if not self._resolved(self._gaps, self._gap_se).any():
            worst = int(np.argmax(self._most(self._gaps, self._gap_se)[0]))
            return self._described(self._gaps, self._gap_se, worst, note=self._note_without_trend())
        certain = np.maximum(np.abs(self._gaps) - self._critical * self._gap_se, 0.0).sum(axis=0)
        return self._order(self._gaps, self._gap_se, certain, "the bias")

    def bias(self) -> Bias:
        """The verdict on bias, from the levels' gaps and from the known means."""
        most = self._most(self._gaps, self._gap_se)
        moves = bool(self._resolved(self._gaps, self._gap_se).any())
        bound = 2 * float(most[0].max())
        if not self._known:
            return Bias(moves, bound, None, ())
        checked = np.array([name in self._known for name in self._names])
        known = np.array([self._known.get(name, 0.0) for name in self._names])
        misses = checked * (np.array([level.values.mean for level in self._levels]) - known) / self._unit
        se = checked * np.array([level.values.se for level in self._levels]) / self._unit
        explained = np.cumsum(most[::-1], axis=0)[::-1] + _REMAINING_GAPS * most[-1]
        wrong = self._resolved(np.maximum(np.abs(misses) - explained, 0.0), se)
        return Bias(
            moves or bool(self._resolved(misses, se).any()),
            bound,
            float(self._most(misses, se)[0].max()),
            tuple(name for n, name in enumerate(self._names) if wrong[:, n].any()),
        )

    def _resolved(self, errors: Floats, se: Floats) -> NDArray[np.bool_]:
        return np.abs(errors) > self._critical * se + self._rounding

    def _most(self, errors: Floats, se: Floats) -> Floats:
        return np.abs(errors) + self._critical * se

    def _note_without_trend(self) -> str:
        bias = self.bias()
        if bias.measurable:
            return "a known mean is missed, but no change with the step stands clear of the noise"
        if (self._most(self._gaps, self._gap_se) <= self._rounding).all():
            return "no measurable bias: the means agree to rounding"
        return f"no measurable bias: noise hides any below {bias.bound:.1e} standard deviations"

    def _order(self, errors: Floats, se: Floats, badness: Floats, what: str) -> Order:
        resolved = self._resolved(errors, se)
        worst_first = [int(n) for n in np.argsort(-badness, kind="stable")]
        fits = {n: fit_slope(self._steps, errors[:, n], se[:, n], resolved[:, n]) for n in worst_first}
        if slopes := {n: slope for n, slope in fits.items() if slope}:
            worst, slope = next(iter(slopes.items()))
            return replace(
                self._described(errors, se, worst),
                value=slope.order,
                interval=(slope.low, slope.high),
                by_quantity={self._names[n]: own.order for n, own in slopes.items()},
            )
        clear = int(resolved[:, worst_first[0]].sum())
        note = f"noise hides {what} at all but {clear} of {len(errors)} steps: take more paths"
        if clear >= LEAST_LEVELS:
            note = f"{what} changes sign or fades between steps: take more paths or shorter steps"
        return self._described(errors, se, worst_first[0], note=note)

    def _described(self, errors: Floats, se: Floats, quantity: int, note: str = "") -> Order:
        return Order(
            note=note,
            quantity=self._names[quantity],
            errors=tuple(np.abs(errors)[:, quantity].tolist()),
            se=tuple(se[:, quantity].tolist()),
            resolved=tuple(self._resolved(errors, se)[:, quantity].tolist()),
            bounds=tuple(self._most(errors, se)[:, quantity].tolist()),
        )
