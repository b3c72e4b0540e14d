"""The scenario sets to which a portfolio is fitted (Zheng 2018, sections 7.3 and 8.4.2)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxesg.capital.horizon import SAMPLE_SPACING, Outer
from jaxesg.capital.replicating import reweighting
from jaxesg.capital.replicating.matching import HELD_OUT, CalibrationSet, Matching, Sums, discounted
from jaxesg.capital.replicating.pool import Asset, longest_term
from jaxesg.capital.replicating.portfolio import portfolios
from jaxesg.capital.replicating.sensitivity_sets import with_sensitivity
from jaxesg.capital.replicating.simulator import PoolSimulator
from jaxesg.capital.replicating.values import asset_values, has_formula, portfolio_values
from jaxesg.errors import ParameterError
from jaxesg.numerics.checks import Floats

REWEIGHTINGS = {"entropy": reweighting.minimum_entropy, "least-squares": reweighting.least_squares}

_FIRST_SET, _LATER_SETS = 20 * SAMPLE_SPACING, 21 * SAMPLE_SPACING
_PILOT_ASSETS = 12
_MOST_SCREENED = 500_000
_FEWEST_EFFECTIVE_PATHS = 50


@dataclass(frozen=True)
class Calibrator:
    """Makes calibration sets for a pool. `by_year` matches cash flows rather than present values."""

    base: PoolSimulator
    pool: Sequence[Asset]
    by_year: bool

    def year_one(self, states: int, each: int, level: float) -> list[CalibrationSet]:
        """`each` paths from real-world states: half of them any, and half in the tail.

        A small portfolio, fitted to the first half, finds the tail: the lowest 2 x `level` of a
        further sample, so that the quantile lies in their middle.
        """
        horizon, tail = self.base.horizon, states // 2
        body = self._observe("real-world", self.base, horizon.outer(states - tail, _FIRST_SET), each)
        pilot = portfolios(self.pool, Matching([body]), "forward", _PILOT_ASSETS, np.zeros(0))[-1]
        screened = max(min(math.ceil(tail / (2 * level)), _MOST_SCREENED), tail)
        sample = horizon.outer(screened, _LATER_SETS)
        funds = portfolio_values(self.base, pilot.assets, pilot.weights, sample.states)
        return [body, self._observe("tail", self.base, sample[np.argsort(funds)[:tail]], each)]

    def simulated(self, sensitivities: Sequence[str], paths: int) -> list[CalibrationSet]:
        """Risk-neutral paths from today: a base set, and one of its own for each sensitivity."""
        changed = {text: with_sensitivity(self.base, text) for text in sensitivities}
        return [
            self._observe(name, own, own.risk_neutral_years(paths, _FIRST_SET + number * paths), 1)
            for number, (name, own) in enumerate(({"base": self.base} | changed).items())
        ]

    def reweighted(self, sensitivities: Sequence[str], paths: int, how: str) -> list[CalibrationSet]:
        """The base set, and its paths again with probabilities that give each sensitivity's prices."""
        base, benchmarks = self.base, self._benchmarks()
        outer = base.risk_neutral_years(paths, _FIRST_SET)
        chunks = (discounted(benchmarks, c, base.bonds_today, False) for c in base.paths(outer, 1))
        present_values = np.concatenate([values[:, :-1] for chunk in chunks for _, values in chunk])
        weights, notes = {"base": np.ones(paths)}, {}
        for text in sensitivities:
            simulator = with_sensitivity(base, text)
            prices = asset_values(simulator, benchmarks, 0, simulator.start[None])[0]
            chances = REWEIGHTINGS[how](present_values, prices)
            missed = reweighting.mispricing(present_values, prices, chances)
            effective = float(1 / (chances @ chances))
            unmatched = how == "entropy" and missed > reweighting.MATCHED
            if unmatched or effective < _FEWEST_EFFECTIVE_PATHS:
                raise ParameterError(
                    "sensitivity_sets",
                    f"cannot hold '{text}': too few of the base set's paths look like it to be "
                    "reweighted. Make it smaller, raise set_paths, or simulate it with "
                    'calibration_sets = "parameters"',
                )
            weights[text] = chances * paths
            notes[text] = {"effective_paths": effective, "mispricing": missed}
        sets = self._observe_weighted(base, outer, 1, weights)
        return [replace(each, notes=notes.get(each.name, {})) for each in sets]

    def _benchmarks(self) -> list[Asset]:
        """What reweighting reprices: bonds, indices and options near the money, at two dates."""
        base, bonds, years = self.base, self.base.bonds_today, self.base.horizon.liability.years
        found, term = [], longest_term(years) // 2
        for year in sorted({(years + 1) // 2, years}):
            par = (bonds[year] - bonds[year + term]) / bonds[year + 1 : year + term + 1].sum()
            found += [Asset("zero-bond", year), Asset("swaption", year, term, float(par))]
            for name, spot in base.today.prices.items():
                found += [Asset("equity", year, index=name), Asset("put", year, 0, float(spot), name)]
        return [asset for asset in found if has_formula(asset, base.economy, 0)]

    def _observe(self, name: str, simulator: PoolSimulator, outer: Outer, each: int) -> CalibrationSet:
        return self._observe_weighted(simulator, outer, each, {name: np.ones(len(outer))})[0]

    def _observe_weighted(
        self, simulator: PoolSimulator, outer: Outer, each: int, weights: dict[str, Floats]
    ) -> list[CalibrationSet]:
        """One simulation, and a set for each way to weight its states."""
        held = np.arange(len(outer)) % HELD_OUT == HELD_OUT // 2
        shape = simulator.horizon.liability.years if self.by_year else 1, len(self.pool) + 1
        sets = [CalibrationSet(name, Sums.empty(*shape), Sums.empty(*shape)) for name in weights]
        done = 0
        for paths in simulator.paths(outer, each):
            blocks = list(discounted(self.pool, paths, simulator.bonds_today, self.by_year))
            rows = slice(done, done := done + paths.cash.shape[-1])
            for observed in sets:
                observed.fitted.include(blocks, weights[observed.name][rows] * ~held[rows])
                observed.held_out.include(blocks, weights[observed.name][rows] * held[rows])
        return sets
