"""The host loop of a convergence study: one scheme's sample means at each step length."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from time import perf_counter
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxesg.numerics.checks import Floats, require_finite
from jaxesg.risk.estimate import Moments
from jaxesg.simulation.chunks import Placement, map_chunks, observations, placed
from jaxesg.validation.coupled_paths import Experiment, at_any_length, at_fixed_length

_PAIRS_PER_CHUNK = 2048
_FULL_LEVELS = 4


@dataclass(frozen=True)
class Level:
    """What one step length gave. Each entry of the moments belongs to one quantity.

    Attributes:
        gaps: the quantity less its reference: the solution, or else the path with half the step.
        values: the quantity itself.
        spread: the quantity with each path as an observation. In the others, a pair of paths is one.
        seconds: the computing time of one path, on one core.
    """

    gaps: Moments
    squared_gaps: Moments
    values: Moments
    spread: Moments
    seconds: float

    def __add__(self, other: "Level") -> "Level":
        # The quickest chunk is the one that other work on the machine disturbed least.
        return Level(
            self.gaps + other.gaps,
            self.squared_gaps + other.squared_gaps,
            self.values + other.values,
            self.spread + other.spread,
            min(self.seconds, other.seconds),
        )


class LevelSampler:
    """Compiles an experiment, and then samples its levels. `names` are those of the quantities."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._kernel: Callable[..., Any] = at_any_length
        began = perf_counter()
        first = (experiment, 1, 1, 0, np.arange(_PAIRS_PER_CHUNK))
        try:
            values, _ = jax.block_until_ready(self._kernel(*first))
        except jax.errors.JAXTypeError:
            self._kernel = at_fixed_length
            values, _ = jax.block_until_ready(self._kernel(*first))
        self.compile_seconds = perf_counter() - began
        self.names = list(values)

    def sample(self, level: int, paths: int) -> Level:
        """The level whose step is the plan's, halved `level` times. The first levels take `paths`."""
        # A weak order needs many paths, at long steps. A strong one needs short steps, but few paths.
        pairs = math.ceil(paths / 2)
        pairs = max(pairs // 4 ** max(level + 1 - _FULL_LEVELS, 0), min(pairs, _PAIRS_PER_CHUNK))
        chunks = map_chunks(partial(self._chunk, level), pairs, _PAIRS_PER_CHUNK)
        with placed(Placement()):  # the study times this machine, so it is neither sent nor saved
            total = reduce(operator.add, chunks)
        require_finite(f"the errors of '{self._experiment.scheme}'", total.squared_gaps.squares)
        return total

    def _chunk(self, level: int, draws: NDArray[np.int64], wanted: int) -> Level:
        def run(laps: int, merged: int) -> Any:
            return jax.block_until_ready(self._kernel(self._experiment, laps, merged, level, draws))

        def table(named: dict[str, Any]) -> Floats:
            return np.array([np.asarray(named[name])[: 2 * wanted] for name in self.names]).T

        solved = self._experiment.solution is not None
        began = perf_counter()
        # Only a run that draws no more than its own noise costs what a simulation does.
        own, true = run(2**level if solved else 2 ** (level + 1), 1)
        seconds = (perf_counter() - began) / (2 * len(draws)) / (1 if solved else 2)
        values, reference = map(table, (own, true) if solved else (run(2**level, 2)[0], own))
        require_finite(f"the paths of '{self._experiment.scheme}'", (values, reference))
        gaps = values - reference
        with np.errstate(over="ignore", invalid="ignore"):
            paired = (Moments.of(observations(sample, 2)) for sample in (gaps, gaps**2, values))
            return Level(next(paired), next(paired), next(paired), Moments.of(values), seconds)
