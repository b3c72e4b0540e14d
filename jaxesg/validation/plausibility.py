"""Whether simulated distributions make sense, whatever prices they reproduce."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import Floats, concrete


@dataclass(frozen=True, kw_only=True)
class ValidationLimits:
    """Where validation starts to warn. The names are keys of a run file's `validation` section.

    Attributes:
        tolerance: the largest relative error that a martingale may have, even by chance: 0.1 is 10%.
        rate_ceiling: the highest plausible interest rate or inflation, continuously compounded.
        rate_floor: the lowest plausible interest rate, inflation or credit spread.
        spread_ceiling: the highest plausible credit spread.
        index_move: the largest plausible factor by which an index rises or falls in a year, above 1.
        implausible_share: the share of paths that may lie beyond one of those limits at any one date.

    Examples:
        >>> validate(economy, settings, limits=ValidationLimits(tolerance=0.02, rate_ceiling=0.25))
    """

    tolerance: float = 0.1
    rate_ceiling: float = 0.15
    rate_floor: float = -0.05
    spread_ceiling: float = 0.5
    index_move: float = 3.0
    implausible_share: float = 0.05

    def __post_init__(self) -> None:
        # A limit beyond 1 is most likely in per cent.
        for name in ("tolerance", "spread_ceiling"):
            concrete(name, getattr(self, name), above=0.0, high=1.0)
        for name in ("rate_ceiling", "rate_floor"):
            concrete(name, getattr(self, name), low=-1.0, high=1.0)
        concrete("index_move", self.index_move, above=1.0)
        concrete("implausible_share", self.implausible_share, low=0.0, high=1.0)
        if self.rate_floor >= self.rate_ceiling:
            raise ParameterError("rate_floor", f"must be below rate_ceiling, {self.rate_ceiling:g}")


@dataclass(frozen=True)
class Excursion:
    """The share of paths on which a series lies beyond `limit`, at each of `times`.

    `key` is the limit's name in `ValidationLimits`.
    """

    name: str
    key: str
    limit: float
    plausible: bool
    times: list[float]
    shares: list[float]


class _Watched(NamedTuple):
    """A series and one of its limits, with the words for a warning."""

    name: str
    key: str
    words: str
    model: str


class ExcursionCount:
    """Counts the paths beyond each limit, a chunk at a time. Of the bonds, it takes those of `terms`."""

    def __init__(self, limits: ValidationLimits, times: Sequence[float], terms: Sequence[float]) -> None:
        self._limits, self._times = limits, np.array(times)
        self._terms = sorted({min(terms), max(terms)}) if terms else []
        # For each date, the latest that is a whole year earlier, or else today.
        self._earlier = np.maximum(np.searchsorted(self._times, self._times - 1 + 1e-4) - 1, 0)
        self._years = np.maximum(self._times - self._times[self._earlier], 1.0)
        self._counts: dict[_Watched, Floats] = {}
        self._paths = 0

    def add(self, columns: Mapping[str, Floats]) -> None:
        """Take the next paths of the series, which are named as in a scenario file."""
        for watched, values in self._watched(columns):
            limit = getattr(self._limits, watched.key)
            beyond = values < limit if watched.key == "rate_floor" else values > limit
            self._counts[watched] = self._counts.get(watched, 0) + beyond.sum(axis=0)
        self._paths += len(columns["deflator"])

    def _watched(self, columns: Mapping[str, Floats]) -> Iterator[tuple[_Watched, Floats]]:
        def growth(name: str) -> Floats:
            logs = np.log(columns[name].clip(1e-300))
            return np.asarray(logs - logs[:, self._earlier])

        rates = []
        for term in self._terms:
            zero_rate = -np.log(columns[f"zcb_{term:g}"].clip(1e-300)) / term
            rates.append((f"yield_{term:g}", f"the {term:g}-year zero rate", "rates", zero_rate))
        if "short_rate" in columns:
            rates.insert(0, ("short_rate", "the short rate", "rates", columns["short_rate"]))
        elif not rates and "cash" in columns:
            rates.append(("cash", "the yearly return on cash", "rates", growth("cash") / self._years))
        if (real := columns.get("real_short_rate")) is not None:
            rates.append(("real_short_rate", "the real short rate", "inflation", real))
        if "inflation_index" in columns:
            inflation = growth("inflation_index") / self._years
            rates.append(("inflation_index", "yearly inflation", "inflation", inflation))
        for name, words, model, values in rates:
            for key in ("rate_ceiling", "rate_floor"):
                yield _Watched(name, key, words, model), values
        for name, values in columns.items():
            if found := re.fullmatch("credit_(.+)_spread", name):
                for key in ("spread_ceiling", "rate_floor"):
                    yield _Watched(name, key, f"the spread of '{found[1]}'", "credit"), values
            elif found := re.fullmatch("(?!credit_)(.+)_tr", name):
                factor = np.exp(np.abs(growth(name)).clip(max=700) / np.sqrt(self._years))
                yield _Watched(name, "index_move", f"'{found[1]}'", f"'{found[1]}'"), factor

    def excursions(self) -> tuple[Excursion, ...]:
        """Each series and limit that any path passes."""
        return tuple(self._excursion(watched) for watched, n in self._counts.items() if n.any())

    def _excursion(self, watched: _Watched) -> Excursion:
        shares = self._counts[watched] / self._paths
        plausible = bool(shares.max() <= self._limits.implausible_share)
        limit = getattr(self._limits, watched.key)
        return Excursion(
            watched.name, watched.key, limit, plausible, self._times.tolist(), shares.tolist()
        )

    def warnings(self) -> tuple[str, ...]:
        """A sentence for each model and limit that too many paths pass, on the worst series."""
        worst: dict[tuple[str, str], _Watched] = {}
        for watched in sorted(self._counts, key=lambda one: -self._counts[one].max()):
            if not self._excursion(watched).plausible:
                worst.setdefault((watched.model, watched.key), watched)
        return tuple(map(self._warning, worst.values()))

    def _warning(self, watched: _Watched) -> str:
        shares, allowed = self._counts[watched] / self._paths, self._limits.implausible_share
        limit, peak, first = (
            getattr(self._limits, watched.key),
            shares.argmax(),
            (shares > allowed).argmax(),
        )
        if watched.key == "index_move":
            fault, remedy = f"moves by a factor of more than {limit:g} in a year", "Check its volatility"
        else:
            fault = f"is {'below' if watched.key == 'rate_floor' else 'above'} {100 * limit:g}%"
            remedy = f"Give the {watched.model} model faster mean reversion or less volatility"
            remedy = "Check today's level and its unit" if first == 0 else remedy
        return (
            f"The scenarios are implausible: {watched.words} {fault} on {shares[peak]:.1%} of paths at "
            f"year {self._times[peak]:.4g}, and first on more than {100 * allowed:g}% at year "
            f"{self._times[first]:.4g}. {remedy}, or move validation.{watched.key} if this is meant."
        )
