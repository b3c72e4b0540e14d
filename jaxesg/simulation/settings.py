"""The settings of a simulation."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np

from jaxesg.errors import ParameterError, require_choice
from jaxesg.numerics.checks import concrete, count
from jaxesg.simulation.chunks import placement
from jaxesg.simulation.stepper import Measure

Sampler = Literal["pseudo", "antithetic", "lhs", "sobol", "moment-matching"]
Construction = Literal["pca", "bridge"]
Precision = Literal["float32", "float64"]

MOST_PATHS = 2_000_000_000
MOST_YEARS = 200
MOST_STEPS_PER_YEAR = 10_000
LONGEST_TERM = 100.0
MOST_TERMS = 2_000
# Terms times output dates. Every bond's coefficients are computed for every date before the first path.
MOST_BOND_PRICES = 10_000_000
SMALLEST_REPLICATE = 32
LARGEST_REPLICATE = 2**16
# Larger draws are more accurate, but a standard error needs this many.
DRAWS_WANTED = 30


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to simulate. The names are the keys of a run file's `scenarios` section, and its seed.

    Attributes:
        paths: the number of scenarios.
        years: the horizon, in whole years up to 200.
        steps_per_year: the least number of steps; it is rounded up so that outputs fall on steps.
        outputs_per_year: the dates a year at which the market is recorded: 12 is monthly.
        terms: the remaining terms, in years, of the zero-coupon bonds to output. There may be 2,000,
            each up to 100 years, and terms times output dates may reach 10,000,000.
        measure: `risk-neutral` for valuation, or `real-world` for forecasts.
        scheme: how a step is taken, such as `exact`, `qe` or `euler`. None takes each model's default.
        sampler: how the noise is drawn: `pseudo`, `antithetic`, `lhs`, `sobol` or `moment-matching`.
        construction: how `sobol` finds the directions that matter most: `pca` or `bridge`.
        replicate_paths: a power of two. The paths in each independent scramble of `sobol`, and the most
            in each independent group of `lhs` or `moment-matching`.
        noise: the precision of the normals: `float32` or `float64`.
        state: the precision of the models' steps. Prices and the liability are float64 either way.
        seed: a whole number from 0. The same seed gives the same paths.
        chunk: paths computed at a time. It changes speed and memory, never a path. The default
            suits the device in use when the settings are made.

    Examples:
        >>> Settings(paths=5000, years=50, outputs_per_year=12, sampler="sobol", seed=1)
    """

    paths: int = 10_000
    years: int = 10
    steps_per_year: int = 4
    outputs_per_year: int = 1
    terms: tuple[float, ...] = (1.0, 5.0, 10.0)
    measure: Measure = "risk-neutral"
    scheme: str | None = None
    sampler: Sampler = "antithetic"
    construction: Construction = "pca"
    replicate_paths: int = 1024
    noise: Precision = "float32"
    state: Precision = "float64"
    seed: int = 0
    chunk: int = field(default_factory=lambda: placement().hardware.chunk)

    def __post_init__(self) -> None:
        count("paths", self.paths, high=MOST_PATHS)
        count("years", self.years, high=MOST_YEARS)
        count("steps_per_year", self.steps_per_year, high=MOST_STEPS_PER_YEAR)
        count("outputs_per_year", self.outputs_per_year, high=MOST_STEPS_PER_YEAR)
        count("seed", self.seed, low=0, high=2**63 - 1)
        count("chunk", self.chunk, high=2**22)
        require_choice("measure", self.measure, get_args(Measure))
        require_choice("sampler", self.sampler, get_args(Sampler))
        require_choice("construction", self.construction, get_args(Construction))
        count("replicate_paths", self.replicate_paths, low=SMALLEST_REPLICATE, high=LARGEST_REPLICATE)
        if self.replicate_paths.bit_count() != 1:
            raise ParameterError(
                "replicate_paths", f"must be a power of two, but is {self.replicate_paths}"
            )
        require_choice("noise", self.noise, get_args(Precision))
        require_choice("state", self.state, get_args(Precision))
        if self.state == "float32" and self.scheme == "exact":
            # An exact square-root step divides a small difference by its volatility.
            raise ParameterError("state", "must be 'float64' with the scheme 'exact'")
        terms = np.ravel(concrete("terms", self.terms, above=0.0)).tolist()
        self._require_within_limits(terms)
        if len({f"{term:g}" for term in terms}) < len(terms):
            raise ParameterError("terms", "must not repeat")
        object.__setattr__(self, "terms", tuple(terms))
        steps = math.ceil(self.steps_per_year / self.outputs_per_year) * self.outputs_per_year
        object.__setattr__(self, "steps_per_year", steps)

    def _require_within_limits(self, terms: list[float]) -> None:
        concrete("terms", self.terms, above=0.0, high=LONGEST_TERM)
        if len(terms) > MOST_TERMS:
            raise ParameterError("terms", f"has {len(terms):,} values, over the limit of {MOST_TERMS:,}")
        if len(terms) * (dates := self.years * self.outputs_per_year + 1) > MOST_BOND_PRICES:
            raise ParameterError(
                "terms",
                f"has {len(terms):,} values at each of {dates:,} output dates, over the limit of "
                f"{MOST_BOND_PRICES:,} bond prices a scenario: take fewer terms or outputs_per_year",
            )

    @property
    def times(self) -> tuple[float, ...]:
        """The output dates, from 0."""
        dates = self.years * self.outputs_per_year
        return tuple(date / self.outputs_per_year for date in range(dates + 1))

    @property
    def paths_per_draw(self) -> int:
        """How many neighbouring paths make one observation for a standard error.

        Observations are independent, except for parts of one Sobol scramble. Those offset each other's
        errors, so the standard error is then too large.
        """
        if self.sampler in ("pseudo", "antithetic"):
            return 2 if self.sampler == "antithetic" else 1
        size = 2 if self.sampler == "sobol" else SMALLEST_REPLICATE
        while size < self.replicate_paths and 2 * size * DRAWS_WANTED <= self.paths:
            size *= 2
        return size

    @property
    def layout(self) -> "Settings":
        """All that compiled code depends on: no seed, and of the path count only the size of a draw."""
        return replace(self, seed=0, paths=DRAWS_WANTED * self.paths_per_draw)

    def require_standard_errors(self, key: str = "paths") -> None:
        """Refuse a path count from which no standard error can be estimated.

        Args:
            key: what the refusal calls the path count.
        """
        if self.paths < 2 * self.paths_per_draw:
            least = 2 * self.paths_per_draw
            raise ParameterError(
                key,
                f"must be at least {least} to give a standard error with the sampler '{self.sampler}'",
            )


@dataclass(frozen=True, kw_only=True)
class StoredSettings(Settings):
    """Those of a set that was read, and that the engine could not make, such as one with uneven dates.

    `dates` are its times. `years` is their end, rounded up, and `outputs_per_year` fits the first step.
    """

    dates: tuple[float, ...]

    def _require_within_limits(self, terms: list[float]) -> None:
        """The limits are the engine's, and do not bind a file."""

    @property
    def times(self) -> tuple[float, ...]:
        """The set's own dates, from 0."""
        return self.dates
