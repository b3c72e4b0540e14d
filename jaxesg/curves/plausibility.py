"""Warnings about a curve that makes no sense, or about a quote that is probably wrong."""

import warnings
from dataclasses import dataclass

import numpy as np

from jaxesg.curves.base import AbstractCurve
from jaxesg.curves.quotes import HIGHEST_RATE, LONGEST_MATURITY, averaged_by_maturity
from jaxesg.errors import JaxesgWarning
from jaxesg.numerics.checks import Floats, Numbers, concrete, is_traced

# Every check looks at these dates, so that a curve's discount function is compiled once.
CHECKED_TIMES = np.arange(0.25, 2 * LONGEST_MATURITY, 0.25)

_ORDINARY_RATE = 0.05
_FEWEST_TO_COMPARE = 4
_MOST_NAMED = 3


@dataclass(frozen=True, kw_only=True)
class CurveLimits:
    """When a curve draws a `JaxesgWarning`. All are decimals above 0: 0.004 is 40 bp.

    The first three hold for rates of up to 5%, and grow in proportion to higher ones.

    Attributes:
        quote_gap: how far a quote may lie above or below both its neighbours. Where they are far
            apart, and at either end, more is allowed.
        forward_gap: how far a forward rate may lie outside the range of the quotes and any ultimate
            forward rate, up to 150 years.
        fit_error: by how much a Svensson curve may miss a quote.
        typed_rate: the size of a rate that a run file gives by `flat` or `svensson`, beyond which it is
            probably in percent.

    Examples:
        >>> SmithWilson.from_swaps(maturities, rates, ufr=0.033, limits=CurveLimits(quote_gap=0.01))
    """

    quote_gap: float = 0.004
    forward_gap: float = 0.03
    fit_error: float = 0.002
    typed_rate: float = 0.2

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            concrete(name, limit, above=0.0)


USUAL_LIMITS = CurveLimits()


def rate_scale(rates: Floats) -> float:
    """How many times higher than ordinary these rates are, and at least 1."""
    return max(float(np.median(np.abs(rates))) / _ORDINARY_RATE, 1.0)


def check_fitted_curve(
    curve: AbstractCurve,
    maturities: Floats,
    quotes: Numbers,
    limits: CurveLimits | None,
    *,
    frequency: int | None,
    ufr: Numbers = (),
    errors: Numbers = (),
) -> None:
    """Warn of the likeliest cause of a doubtful curve. Nothing is checked without `limits`.

    Args:
        frequency: how often a year the quotes are compounded, or None for continuously.
        errors: the curve's rate less each quote, for a curve that does not meet them.
    """
    if limits is None or is_traced(curve, quotes, ufr):
        return
    quoted = np.asarray(quotes, float)
    continuous = frequency * np.log1p(quoted / frequency) if frequency else quoted
    scale = rate_scale(continuous)
    anchors = np.append(continuous, np.log1p(np.asarray(ufr, float)))
    doubts = (
        _of_unit(quoted, continuous)
        or _of_outliers(maturities, quoted, scale * limits.quote_gap)
        or _of_fit(maturities, np.asarray(errors, float), scale * limits.fit_error)
        or _of_forwards(curve, maturities.max(), anchors, scale * limits.forward_gap)
    )
    if doubts:
        warnings.warn(doubts, JaxesgWarning, stacklevel=3)


def check_typed_curve(curve: AbstractCurve, limits: CurveLimits = USUAL_LIMITS) -> None:
    """Warn of parameters that were probably typed in percent."""
    times = CHECKED_TIMES[CHECKED_TIMES <= LONGEST_MATURITY]
    rates = -np.log(np.asarray(curve.discount(CHECKED_TIMES))[: len(times)]) / times
    if round(abs(rate := rates[np.abs(rates).argmax()]), 12) > limits.typed_rate:
        message = (
            f"the curve's parameters give a rate of {np.expm1(rate):.0%} a year: if they are in "
            "percent, write them as decimals, such as 0.005 for 0.5%"
        )
        warnings.warn(message, JaxesgWarning, stacklevel=2)


def _of_unit(quoted: Floats, continuous: Floats) -> str:
    if continuous.max() < HIGHEST_RATE:
        return ""
    return f"the curve's quotes reach {quoted.max():.0%}: give them as decimals, such as 0.03 for 3%"


def _of_outliers(maturities: Floats, quotes: Floats, limit: float) -> str:
    times, rates, _ = averaged_by_maturity(maturities, quotes)
    named: list[str] = []
    # A wrong quote makes its neighbours look wrong too, so the worst is set aside before the next.
    while len(times) >= _FEWEST_TO_COMPARE and len(named) < _MOST_NAMED:
        gaps, leeway = _gaps_to_neighbours(np.log(times), rates)
        worst = int(np.argmax(np.abs(gaps) / leeway))
        if abs(gaps[worst]) <= limit * leeway[worst]:
            break
        side = "above" if gaps[worst] > 0 else "below"
        named.append(
            f"the curve's quote of {rates[worst]:.3%} at {times[worst]:.3g} years lies "
            f"{1e4 * abs(gaps[worst]):,.0f} bp {side} what its neighbours suggest"
        )
        times, rates = np.delete(times, worst), np.delete(rates, worst)
    return f"{', and '.join(named)}: correct or remove any quote that is wrong" if named else ""


def _gaps_to_neighbours(places: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """How far each rate lies outside those on either side of it, and the multiple of the limit it has.

    An end has only one neighbour, so the trend of the others stands in for the second.
    """

    def trend(distances: Floats, others: Floats) -> float:
        span = max(distances[0], np.log(1.5))
        further = np.interp(distances[0] + span, distances, others)
        return float(others[0] + (others[0] - further) * distances[0] / span)

    before = np.append(trend(places[1:] - places[0], rates[1:]), rates[:-1])
    after = np.append(rates[1:], trend(places[-1] - places[-2::-1], rates[-2::-1]))
    gaps = rates - np.clip(rates, np.minimum(before, after), np.maximum(before, after))
    steps = np.diff(places)
    leeway = np.maximum(np.append(steps[0], steps) + np.append(steps, steps[-1]), 1.0)
    # The shortest bills stray furthest: by 150 bp while the US neared its debt ceiling in 2023.
    leeway[[0, -1]] *= [3 if places[0] < np.log(0.25) else 2, 2]
    return gaps, leeway


def _of_fit(maturities: Floats, errors: Floats, limit: float) -> str:
    if np.abs(errors).max(initial=0.0) <= limit:
        return ""
    worst = np.abs(errors).argmax()
    return (
        f"the fitted curve misses the quote at {maturities[worst]:.3g} years by "
        f"{1e4 * abs(errors[worst]):,.0f} bp: check the quotes, or bootstrap them, which meets each one"
    )


def _of_forwards(curve: AbstractCurve, last: float, anchors: Floats, limit: float) -> str:
    times = np.append(0.0, CHECKED_TIMES[CHECKED_TIMES <= LONGEST_MATURITY])
    discounts = np.append(1.0, np.asarray(curve.discount(CHECKED_TIMES))[: len(times) - 1])
    forwards = -np.diff(np.log(np.maximum(discounts, 1e-300))) / np.diff(times)
    gaps = np.abs(forwards - np.clip(forwards, anchors.min(), anchors.max()))
    if gaps[worst := gaps.argmax()] <= limit:
        return ""
    advice = "check the quotes near that maturity"
    if times[worst] >= last:
        advice = "it is extrapolated, so check the last quotes or add longer ones"
    return (
        f"the curve's forward rate at {times[worst]:g} years is {forwards[worst]:.1%}, far outside the "
        f"{anchors.min():.1%} to {anchors.max():.1%} of the rates that it is built from: {advice}"
    )
