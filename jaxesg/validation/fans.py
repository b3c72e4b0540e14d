"""Percentiles of the main series by date, for fan charts."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxesg.numerics.checks import Floats
from jaxesg.simulation.scenarios import is_rate

PERCENTILES = (0.5, 5.0, 25.0, 50.0, 75.0, 95.0, 99.5)
SAMPLED_PATHS = 10_000
_MOST_PERIODS = 120


@dataclass(frozen=True)
class Fan:
    """One series on the first `paths` paths. `values` has a row by date for each percentile."""

    name: str
    unit: str
    paths: int
    times: list[float]
    mean: list[float]
    percentiles: tuple[float, ...]
    values: list[list[float]]


class FanSample:
    """The main series on the first paths, at evenly spread dates, so that its size is bounded."""

    def __init__(self, times: Sequence[float]) -> None:
        last = len(times) - 1
        self._dates = np.append(np.arange(0, last, math.ceil(last / _MOST_PERIODS)), last)
        self._times = np.asarray(times)[self._dates].tolist()
        self._parts: dict[tuple[str, str], list[NDArray[np.float32]]] = {}
        self._paths = 0

    def add(self, series: Mapping[str, Floats]) -> None:
        """Take the next paths of the series, which are named as the columns of a scenario file."""
        if (room := SAMPLED_PATHS - self._paths) <= 0:
            return
        terms = {float(name[4:]): name for name in series if re.fullmatch(r"zcb_[\d.]+", name)}
        long_term = min(terms, key=lambda term: abs(term - 10), default=0.0)
        for name, values in series.items():
            if name == terms.get(long_term):
                key = f"yield_{long_term:g}", "rate"
                kept = -np.log(values[:room, self._dates]) / long_term
            elif not re.search(r"zcb_[\d.]+$|^cash$|^credit_.+_(retained|survival)$", name):
                key = name, "rate" if is_rate(name) else "level"
                kept = values[:room, self._dates]
            else:
                continue
            self._parts.setdefault(key, []).append(np.clip(kept, -1e38, 1e38).astype(np.float32))
        self._paths += len(kept)

    def fans(self) -> tuple[Fan, ...]:
        """The fan of each series."""
        fans = []
        for (name, unit), parts in self._parts.items():
            values = np.concatenate(parts).astype(float)
            mean, spread = values.mean(axis=0).tolist(), np.percentile(values, PERCENTILES, axis=0)
            fans.append(Fan(name, unit, len(values), self._times, mean, PERCENTILES, spread.tolist()))
        return tuple(fans)
