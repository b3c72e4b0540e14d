"""The settings of a simulation."""

import math
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from jaxesg.errors import ParameterError, require_choice
from jaxesg.numerics.checks import concrete, count
from jaxesg.simulation.stepper import Measure

Sampler = Literal["pseudo", "antithetic"]
Precision = Literal["float32", "float64"]

MOST_PATHS = 2_000_000_000
MOST_YEARS = 200
MOST_STEPS_PER_YEAR = 10_000


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to simulate. The names are the keys of a run file's `scenarios` section, and its seed.

    Attributes:
        steps_per_year: the least number of steps; it is rounded up so that outputs fall on steps.
        terms: the remaining terms, in years, of the zero-coupon bonds to output.
        scheme: None takes each model's default.
        noise: the precision of the normals. State is float64 either way.
        chunk: paths computed at a time. It changes speed and memory, never a path.
    """

    paths: int = 10_000
    years: int = 10
    steps_per_year: int = 4
    outputs_per_year: int = 1
    terms: tuple[float, ...] = (1.0, 5.0, 10.0)
    measure: Measure = "risk-neutral"
    scheme: str | None = None
    sampler: Sampler = "antithetic"
    noise: Precision = "float32"
    seed: int = 0
    chunk: int = 2048

    def __post_init__(self) -> None:
        count("paths", self.paths, high=MOST_PATHS)
        count("years", self.years, high=MOST_YEARS)
        count("steps_per_year", self.steps_per_year, high=MOST_STEPS_PER_YEAR)
        count("outputs_per_year", self.outputs_per_year, high=MOST_STEPS_PER_YEAR)
        count("seed", self.seed, low=0, high=2**63 - 1)
        count("chunk", self.chunk, high=2**22)
        require_choice("measure", self.measure, get_args(Measure))
        require_choice("sampler", self.sampler, get_args(Sampler))
        require_choice("noise", self.noise, get_args(Precision))
        terms = np.ravel(concrete("terms", self.terms, above=0.0, high=100.0)).tolist()
        if len({f"{term:g}" for term in terms}) < len(terms):
            raise ParameterError("terms", "must not repeat")
        object.__setattr__(self, "terms", tuple(terms))
        steps = math.ceil(self.steps_per_year / self.outputs_per_year) * self.outputs_per_year
        object.__setattr__(self, "steps_per_year", steps)

    @property
    def times(self) -> tuple[float, ...]:
        """The output dates, from 0."""
        dates = self.years * self.outputs_per_year
        return tuple(date / self.outputs_per_year for date in range(dates + 1))

    @property
    def paths_per_draw(self) -> int:
        """How many neighbouring paths make one independent observation."""
        return 2 if self.sampler == "antithetic" else 1

    @property
    def layout(self) -> "Settings":
        """These settings without the seed and the path count: all that compiled code depends on."""
        return replace(self, seed=0, paths=1)

    def require_standard_errors(self) -> None:
        """Refuse a path count from which no standard error can be estimated."""
        if self.paths < 2 * self.paths_per_draw:
            least = 2 * self.paths_per_draw
            raise ParameterError("paths", f"must be at least {least} to give a standard error")
