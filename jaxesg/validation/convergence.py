"""Strong and weak orders of convergence, measured on coupled noise. See docs/methods/convergence.md."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from jaxesg.errors import ParameterError, require_choice
from jaxesg.numerics.checks import concrete, count
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.dynamics import AbstractDynamics
from jaxesg.simulation.engine import make_plan
from jaxesg.simulation.schemes import SCHEMES
from jaxesg.simulation.settings import MOST_PATHS, Settings
from jaxesg.simulation.stepper import Measure
from jaxesg.validation.coupled_paths import Experiment, Solution
from jaxesg.validation.levels import Level, LevelSampler
from jaxesg.validation.orders import LEAST_LEVELS, Bias, Evidence, Order
from jaxesg.validation.quantities import BOND_TERM, Payoff, quantities_of

# With fewer, the means are too far from normal for the tests of significance.
LEAST_PATHS = 1_000
MOST_LEVELS = 12
_UNCOUPLED = Order(note="the stepper draws noise that two step lengths cannot share")


@dataclass(frozen=True)
class Convergence:
    """How one scheme converges.

    Attributes:
        steps: the step of each level, in years.
        seconds: the computing time of one path at each level, on one core, without compiling.
        paths: the number at each level.
    """

    strong: Order
    weak: Order
    bias: Bias
    steps: tuple[float, ...]
    seconds: tuple[float, ...]
    compile_seconds: float
    paths: tuple[int, ...]


def convergence(
    dynamics: AbstractDynamics,
    schemes: Sequence[str] | None = None,
    *,
    years: int = 1,
    steps_per_year: int = 4,
    levels: int = 7,
    paths: int = 100_000,
    measure: Measure = "risk-neutral",
    seed: int = 0,
    payoff: Payoff | None = None,
    means: Mapping[str, float] | None = None,
    solution: Solution | None = None,
    progress: Progress | None = None,
) -> dict[str, Convergence]:
    """Measure the strong and weak orders of an SDE's or an economy's schemes (by default, all).

    The first level takes `steps_per_year` steps a year, and each further one twice as many. A level's
    error is its gap to a path with half the step on the same Brownian motions.

    Args:
        dynamics: an `SDE` or an economy.
        schemes: the names of those to measure.
        years: the horizon, in whole years.
        steps_per_year: those of the first level.
        levels: the number of step lengths, at most 12.
        paths: the number at each of the first four levels, at least 1,000. Later ones take fewer.
        measure: `risk-neutral` or `real-world`.
        seed: that of the noise.
        payoff: the quantity to follow, or a dict of several, from one path's state (for an economy, its
            `Market`) after `years`. A single one is named "payoff".
        means: the true means of any quantities, by name. They expose convergence to a wrong limit.
        solution: the true state from the time and the tuple of Brownian motions then. Errors are then
            gaps to it.
        progress: called after each level with the number done and the total.

    Returns:
        By scheme, its `strong` and `weak` orders, its `bias` and its cost.
    """
    count("levels", levels, low=LEAST_LEVELS, high=MOST_LEVELS)
    count("paths", paths, low=LEAST_PATHS, high=MOST_PATHS)
    chosen = dynamics.schemes if schemes is None else schemes
    if isinstance(chosen, str) or not chosen:
        raise ParameterError("schemes", "must be a list of at least one scheme")
    for scheme in chosen:
        require_choice("schemes", scheme, dynamics.schemes)
    settings = Settings(
        years=years,
        steps_per_year=steps_per_year,
        terms=(BOND_TERM,),
        measure=measure,
        sampler="antithetic",
        seed=seed,
    )
    # All the plans come first, so that a step too long for any scheme is refused before the work.
    plans, planning_seconds = {}, {}
    for scheme in chosen:
        began = perf_counter()
        plans[scheme] = make_plan(dynamics, replace(settings, scheme=scheme))
        planning_seconds[scheme] = perf_counter() - began
    quantities = quantities_of(dynamics, plans[chosen[0]], years, payoff)
    known = quantities.known_means() | {n: concrete("means", m).item() for n, m in (means or {}).items()}
    steps = 1 / (steps_per_year * 2.0 ** np.arange(levels))

    results: dict[str, Convergence] = {}
    for scheme, plan in plans.items():
        sampler = LevelSampler(Experiment(dynamics, plan, quantities, scheme, measure, solution))
        for name in known:
            require_choice("means", name, sampler.names)
        sampled = []
        for level in range(levels):
            sampled.append(sampler.sample(level, paths))
            if progress is not None:
                progress(len(results) * levels + level + 1, len(plans) * levels)
        evidence = Evidence(steps, sampled, sampler.names, known)
        # A generic scheme approximates the path, so whatever else it draws is part of its error. A
        # stepper that samples the transition law draws parts of the path that the levels cannot share.
        pathwise = scheme in SCHEMES or plan.stepper.normals == plan.stepper.drivers
        results[scheme] = Convergence(
            strong=evidence.strong() if pathwise else _UNCOUPLED,
            weak=evidence.weak(),
            bias=evidence.bias(),
            steps=tuple(steps.tolist()),
            seconds=_stepping_seconds(sampled),
            compile_seconds=planning_seconds[scheme] + sampler.compile_seconds,
            paths=tuple(level.spread.count for level in sampled),
        )
    return results


def _stepping_seconds(levels: Sequence[Level]) -> tuple[float, ...]:
    """Each level's time without the fixed cost of a chunk, which a simulation pays once at most."""
    fixed = min(level.seconds for level in levels)
    # Other work on the machine only ever adds time, so the least of the later levels is the truest.
    later = list(enumerate(levels))[1:][-3:]
    first = min(max(level.seconds - fixed, level.seconds / 10) / (2**n - 1) for n, level in later)
    return tuple(first * 2**level for level in range(len(levels)))
