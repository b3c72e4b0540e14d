"""Quotes that stand apart from their neighbours. No model is used, so a poor one cannot be blamed.

Volatilities are compared in logarithms, along lines: a grid's rows and columns, or one expiry's strikes.
Straight lines through a quote's nearest trusted neighbours, on each side and across it, give a range.
It is an outlier if it lies far outside that range on every line through it. Bad quotes often come in
clusters that vouch for each other, so all doubtful ones are first set aside, and then let in one by one.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from statistics import median
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.instrument import underlyings
from jaxesg.pricing.quotes import Quotes, nearest_volatilities
from jaxesg.pricing.swaptions import Swaptions

_WINDOW = 5
_LEAST_WITNESSES = 3
# How far the logarithm of a sound volatility may leave a straight line: over the square of a distance in
# ln(expiry), ln(tenor) or standard deviations of strike, over each such deviation, and over a year of
# expiry.
_CURVATURE, _BEND_IN_STRIKE, _BEND_A_YEAR = 0.05, 0.15, 0.005
# A lone neighbour says nothing of the slope, which may be this steep.
_UNKNOWN_SLOPE = 0.4
# The rounding and the spread that a listed price may carry: shares of the forward and of the price.
_TICK, _SPREAD = 1e-4, 5e-3
_MOST_NAMED = 10


class Outlier(NamedTuple):
    """A quote's place in its batch, its volatility, and that which its neighbours suggest."""

    position: int
    volatility: float
    expected: float


class _Line(NamedTuple):
    """Quotes in rising order of `places`. Sound ones may differ by as much as their `bends` do."""

    members: list[int]
    places: list[float]
    bends: list[float]


class _Surface(NamedTuple):
    """The logarithm of each volatility, its rounding, and the lines along which they are compared."""

    levels: list[float]
    noise: list[float]
    lines: list[_Line]


def find_outliers(
    economy: Economy, quotes: Quotes, limit: float, used: NDArray[np.bool_] | None = None
) -> list[Outlier]:
    """Those of the `used` quotes that are off by more than the share `limit` of their volatility."""
    if len(quotes.instruments) <= _LEAST_WITNESSES:
        return []
    build = _swaption_surface if isinstance(quotes.instruments, Swaptions) else _option_surface
    surface = build(economy, quotes, np.full(len(quotes.instruments), True) if used is None else used)
    levels, through, apart = surface.levels, defaultdict(list), defaultdict[int, float](float)
    for line in surface.lines:
        for rank, (n, gap) in enumerate(zip(line.members, _gaps(line, levels), strict=True)):
            through[n].append((line, rank))
            apart[n] = max(apart[n], gap)
    doubted = dict.fromkeys(sorted((n for n in apart if apart[n] > limit / 2), key=apart.__getitem__))
    while True:
        found, before = [], len(doubted)
        for n in list(doubted):
            expected = _contradiction(surface, through[n], doubted, limit)
            if expected is None:
                del doubted[n]
            else:
                found.append(Outlier(n, float(np.exp(levels[n])), float(np.exp(expected))))
        if len(doubted) == before:
            return sorted(found)


def _gaps(line: _Line, levels: list[float]) -> Iterator[float]:
    """How far each quote is from those around it. A median shows clusters, but no spike on a slope."""
    own = [levels[n] for n in line.members]
    points = list(zip(line.places, own, strict=True))
    for rank, (place, level) in enumerate(points):
        first = max(min(rank - _WINDOW // 2, len(own) - _WINDOW), 0)
        gap = abs(level - median(own[first : first + _WINDOW]))
        if 0 < rank < len(own) - 1:
            gap = max(gap, abs(level - _straight_line([points[rank - 1], points[rank + 1]], place)))
        yield gap


def _contradiction(
    surface: _Surface, lines: list[tuple[_Line, int]], doubted: dict[int, None], limit: float
) -> float | None:
    """The level that a quote's trusted neighbours suggest, if they contradict it on every line."""
    suggested, witnesses, levels = [], 0, surface.levels
    for (members, places, bends), rank in lines:
        trusted = [k for k, n in enumerate(members) if n not in doubted]
        if 2 * len(trusted) < len(members) - 1:  # most of a line cannot be outliers within it
            trusted = [k for k in range(len(members)) if k != rank]
        both = [k for k in trusted if k < rank][:-3:-1], [k for k in trusted if k > rank][:2]
        if not (sides := list(filter(None, both))):
            continue
        pairs = [(side[0], side[-1]) for side in sides]
        pairs.append((sides[0][0], sides[-1][0]))  # across the quote, or level if it is at an end
        guesses = [
            _straight_line([(places[k], levels[members[k]]) for k in pair], places[rank])
            for pair in pairs
        ]
        slack = min(
            abs(bends[rank] - bends[near])
            + _CURVATURE * (places[rank] - places[near]) ** 2
            + surface.noise[members[near]]
            for near, *_ in sides
        )
        if len(trusted) == 1:
            slack += _UNKNOWN_SLOPE * abs(places[rank] - places[trusted[0]])
        own, noise = levels[members[rank]], surface.noise[members[rank]]
        if max(min(guesses) - own, own - max(guesses)) <= limit + slack + noise:
            return None
        suggested += guesses
        witnesses += len(trusted)
    return median(suggested) if witnesses >= _LEAST_WITNESSES else None


def _straight_line(points: list[tuple[float, float]], place: float) -> float:
    """The level at `place` of the line through two points. If they are the same, it is flat."""
    (start, level), (end, other) = points
    return level if start == end else level + (other - level) * (place - start) / (end - start)


def _lines(
    keys: Iterable[Hashable], places: Floats, bends: Floats, used: NDArray[np.bool_]
) -> list[_Line]:
    """A line for each key, with one quote at each place."""
    groups: dict[Hashable, dict[float, int]] = defaultdict(dict)
    for n, (key, place, wanted) in enumerate(zip(keys, places.tolist(), used.tolist(), strict=True)):
        if wanted:
            groups[key][place] = n
    ordered = ([group[place] for place in sorted(group)] for group in groups.values())
    return [_Line(own, places[own].tolist(), bends[own].tolist()) for own in ordered]


def _volatilities(economy: Economy, quotes: Quotes, prices: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    found, exists = jax.device_get(nearest_volatilities(quotes, economy, prices))
    return np.maximum(found, 1e-8), exists & (found > 1e-8)


def _swaption_surface(economy: Economy, quotes: Quotes, used: NDArray[np.bool_]) -> _Surface:
    # In normal volatilities, since Black's are erratic where forward rates are near zero.
    swaptions, prices = quotes.instruments, np.asarray(quotes.prices)
    assert isinstance(swaptions, Swaptions)
    normal, exists = _volatilities(economy, Quotes(swaptions, quotes.prices, "normal"), prices)
    offsets = np.zeros(len(prices))
    if swaptions.strike is not None:
        _, forward, strike = jax.device_get(underlyings(economy, swaptions))
        offsets = np.round(strike - forward, 4)
    expiry, tenor, lines = np.array(swaptions.expiry), np.array(swaptions.tenor), []
    for along, across in ((expiry, tenor), (tenor, expiry)):
        # The central bank pins the shortest rates, so the surface may fall steeply in that corner.
        bends = 1 / (expiry + tenor) ** 2 - _BEND_A_YEAR * expiry
        keys = zip(across.tolist(), offsets.tolist(), strict=True)
        lines += _lines(keys, np.log(along), bends, used & exists)
    return _Surface(np.log(normal).tolist(), [0.0] * len(prices), lines)


def _option_surface(economy: Economy, quotes: Quotes, used: NDArray[np.bool_]) -> _Surface:
    options, prices = quotes.instruments, np.asarray(quotes.prices)
    discount, forward, strike = jax.device_get(underlyings(economy, options))
    own, exists = _volatilities(economy, quotes, prices)
    dearer, _ = _volatilities(economy, quotes, prices * (1 + _SPREAD) + _TICK * discount * forward)
    # Options on bonds of different terms have different forwards, and so are never compared.
    keys = zip(options.expiry, forward.tolist(), np.asarray(options.call).tolist(), strict=True)
    typical = np.median(own / forward if quotes.vol_type == "normal" else own)
    places = np.log(strike / forward) / (typical * np.sqrt(options.expiry))
    lines = _lines(keys, places, _BEND_IN_STRIKE * places, used & exists)
    return _Surface(np.log(own).tolist(), np.log(dearer / own).tolist(), lines)


def outlier_warnings(quotes: Quotes, outliers: Sequence[Outlier]) -> tuple[str, ...]:
    """A warning that names them, the worst first, if there are any."""
    if not outliers:
        return ()
    batch = quotes.instruments
    labels, swaptions = batch.labels, isinstance(batch, Swaptions)

    def shown(volatility: float) -> str:
        if swaptions:
            return f"{1e4 * volatility:.1f} bp"
        return f"{volatility:.4g}" if quotes.vol_type == "normal" else f"{volatility:.1%}"

    worst = sorted(outliers, key=lambda one: -abs(np.log(one.volatility / one.expected)))
    named = ", ".join(
        f"{labels[n]} ({shown(own)} against {shown(expected)})"
        for n, own, expected in worst[:_MOST_NAMED]
    )
    more = f" and {len(worst) - _MOST_NAMED} more" * (len(worst) > _MOST_NAMED)
    return (
        f"the quotes for '{batch.model_name}' have outliers, whose {'normal ' * swaptions}volatility is "
        f"far from their neighbours': {named}{more}. Correct them, or leave them out with "
        "drop_outliers = true in a run file",
    )
