"""Calibration through the simulator, for instruments that have no formula in the model.

The noise is held fixed, which makes the simulated prices an ordinary function of the parameters with
pathwise derivatives. Optax's L-BFGS minimises the objective of `calibrate` on it. The fit has then
learnt some of that noise, so it is judged on other paths.

The search of `calibrate` would not do here. It is one compiled loop that trusts smooth residuals,
whereas each trial here is checked on the host and may be refused, payoffs have kinks, and the search
must stop once what is left to gain is small beside the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import jax
import numpy as np
import optax  # type: ignore[import-untyped]
from jax import Array
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from jaxesg.calibration.fit import Fit, adopt, checked_problem, fit_fields
from jaxesg.calibration.plausibility import USUAL_LIMITS, FitLimits, Review
from jaxesg.calibration.problem import Objective, Problem
from jaxesg.errors import InputError
from jaxesg.models.base import Vector
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats, Numbers, count
from jaxesg.pricing.monte_carlo import monte_carlo_greeks, monte_carlo_price
from jaxesg.pricing.quotes import Quotes
from jaxesg.simulation.settings import Settings

_FRESH_SAMPLES = 16
# A standard error of a coordinate beyond which the first-order figure means little.
_LOOSE = 0.25
_LONGEST_STEP = 0.5
_HALVINGS = 12
_ROUGH_STEPS = 20
_SUFFICIENT_GAIN = 1e-4
# Gains still on offer, as shares of the cost of the noise. The search stops at the first. Payoffs have
# kinks and some schemes jump, so it may be halted earlier: it has then converged below the second.
_NEGLIGIBLE, _ACCEPTABLE = 1e-5, 1e-2

_LBFGS = optax.scale_by_lbfgs(memory_size=20)
_forget, _lbfgs_step = jax.jit(_LBFGS.init), jax.jit(_LBFGS.update)


@dataclass(frozen=True, kw_only=True)
class SimulatedFit(Fit):
    """A `Fit` whose prices and errors come from paths that the search never saw.

    Attributes:
        model_se: the standard error of each price.
        parameters_se: how much each fitted parameter would vary with the seed, to first order.
    """

    model_se: Floats
    parameters_se: dict[str, Floats]


class Trial(NamedTuple):
    """A point with its simulated prices. `noise` is the cost to expect from their errors alone."""

    point: Floats
    economy: Economy
    prices: Floats
    prices_se: Floats
    residuals: Floats
    noise: float

    @property
    def cost(self) -> float:
        """The objective."""
        return float(self.residuals @ self.residuals)


@dataclass(frozen=True)
class SimulatedProblem:
    """`scales` turn price errors into residuals. The seed of `settings` fixes the noise."""

    problem: Problem
    scales: Floats
    settings: Settings
    bounds: tuple[Floats, Floats]

    def at(self, point: Floats) -> Trial:
        """Simulate at a point of the space."""
        problem = self.problem
        (values, moves), _ = jax.device_get(decoded(problem, point))
        economy, _ = adopt(problem.economy, problem.name, values)
        prices, se = jax.device_get(
            monte_carlo_price(economy, problem.quotes.instruments, self.settings)
        )
        errors = self.scales * (prices - np.asarray(problem.quotes.prices))
        noise = float(np.sum((self.scales * se) ** 2))
        return Trial(point, economy, prices, se, np.concatenate([errors, moves]), noise)

    def jacobian(self, trial: Trial) -> Floats:
        """The pathwise derivatives of the residuals in the coordinates."""
        _, (values, moves) = jax.device_get(decoded(self.problem, trial.point))
        slopes = {f"{self.problem.name}.{key}": slope for key, slope in values.items()}
        instruments = self.problem.quotes.instruments
        greeks = monte_carlo_greeks(trial.economy, instruments, self.settings, list(slopes))
        prices = sum(np.tensordot(greeks[key].value, s, s.ndim - 1) for key, s in slopes.items())
        return np.vstack([self.scales[:, None] * prices, moves])


@jax.jit
def decoded(problem: Problem, point: Array) -> tuple[tuple[dict[str, Array], Array], ...]:
    """The parameters and the penalty's residuals at a point, and then their Jacobians."""

    def decode(point: Array) -> tuple[dict[str, Array], Array]:
        values = problem.values(point)
        return values, problem.penalties(values)

    return decode(point), jax.jacfwd(decode)(point)


def error_scales(problem: Problem) -> Floats:
    """What multiplies each price error. For `vol` that is the first-order change in volatility."""
    quotes, market = problem.quotes, np.asarray(problem.quotes.prices)
    if problem.objective == "relative":
        return np.sqrt(problem.weights) / market
    slopes = np.ones_like(market)
    if problem.objective == "vol":
        quotes.require_time_value(problem.economy)
        market, slopes = jax.device_get(
            jax.jvp(lambda prices: quotes.volatilities(problem.economy, prices), (market,), (slopes,))
        )
    return slopes * np.sqrt(problem.weights / (problem.weights @ market**2))


def calibrate_by_simulation(
    economy: Economy,
    quotes: Quotes,
    settings: Settings,
    *,
    objective: Objective = "price",
    stability: float = 0.0,
    feller: bool = True,
    weights: Vector | None = None,
    fixed: Sequence[str] = (),
    most_steps: int = 300,
    limits: FitLimits = USUAL_LIMITS,
) -> SimulatedFit:
    """Fit one model of an economy to option quotes, from one start, with simulated prices.

    It needs no formula. The objective `vol` divides price errors by the market's vegas, since a
    simulated price may have no implied volatility.

    Args:
        economy: its parameters are the starting point. Those in the model's `ranges` are fitted; risk
            premia, the spot and dividends are held.
        quotes: swaptions or bond options for the rates model, or options on one index.
        settings: the paths, the steps and the seed of the prices. Each expiry must fall on a step.
        objective: the errors to minimise: in `price`, `relative` to the price, or in `vol`.
        stability: the weight of a penalty on moves from the starting point, at least 0.
        feller: whether each square-root process keeps 2 kappa theta >= sigma^2.
        weights: what multiplies each quote's squared error. Only their ratios matter.
        fixed: the names of further parameters to hold, such as `rho`.
        most_steps: the most steps that the search may take.
        limits: when to warn of the quotes, the error or the parameters.

    Returns:
        A `Fit` whose prices come from paths that the search never saw. It also has their standard errors
        `model_se`, and `parameters_se`: how much the parameters would vary with the seed.

    Examples:
        >>> calibrate_by_simulation(economy, quotes, Settings(paths=20_000, steps_per_year=12))
    """
    problem, first = checked_problem(
        economy, quotes, objective, stability, feller, weights, fixed, limits
    )
    name, space = problem.name, problem.space
    # Principal components turn with the parameters, and the noise would turn with them.
    simulated = SimulatedProblem(
        problem, error_scales(problem), replace(settings, construction="bridge"), space.bounds()
    )

    best, steps, converged = _search(simulated, first, count("most_steps", most_steps, high=100_000))
    model, model_se, shifts = _on_fresh_noise(simulated, best.point)
    (values, _), (slopes, _) = jax.device_get(decoded(problem, best.point))
    fitted, warnings = adopt(economy, name, values)
    if unreached := int(np.sum((best.prices == 0) & (problem.weights > 0))):
        warnings += (
            f"{unreached} of the options for '{name}' pay on no path, so the fit ignored them: take "
            "more paths, start from a larger volatility, or leave out the far strikes",
        )
    if loose := list(compress(space.labels, shifts.std(axis=1, ddof=1) > _LOOSE)):
        sampler = " or the sampler 'sobol'" * (settings.sampler != "sobol")
        warnings += (
            f"another seed could give '{name}' a very different {', '.join(loose)}: take more paths"
            f"{sampler}" + ", or set stability = 0.01" * (stability == 0),
        )
    unconstrained = _prices_without_feller(simulated, best, model)
    review = Review(
        problem, limits, best.point, fitted, model, unconstrained, converged and not unreached
    )
    return SimulatedFit(
        **fit_fields(review),
        steps=steps,
        warnings=warnings + review.warnings(),
        model_se=model_se,
        parameters_se={k: np.std(slope @ shifts, axis=-1, ddof=1) for k, slope in slopes.items()},
    )


def _prices_without_feller(simulated: SimulatedProblem, best: Trial, fresh: Floats) -> Floats | None:
    """`fresh` as a few steps without the Feller condition would move them, if that binds."""
    space = simulated.problem.space
    if not space.on_feller_limit(best.point).any():
        return None
    freed, _, _ = _search(
        replace(simulated, bounds=space.bounds_without_feller()), best.point, _ROUGH_STEPS
    )
    return fresh + freed.prices - best.prices


def _search(simulated: SimulatedProblem, first: Numbers, most_steps: int) -> tuple[Trial, int, bool]:
    """Projected L-BFGS: the best trial, the steps taken, and whether nothing is left to gain."""
    lower, upper = simulated.bounds
    best = simulated.at(np.clip(np.asarray(first), lower, upper))
    memory, held = None, np.zeros(len(lower), dtype=bool)
    for steps in range(most_steps + 1):
        jacobian = simulated.jacobian(best)
        remaining = _remaining_gain(best, jacobian, lower, upper)
        if remaining <= _NEGLIGIBLE * best.noise or steps == most_steps:
            break
        gradient = 2 * best.residuals @ jacobian
        pressing = np.where(gradient > 0, best.point <= lower, best.point >= upper)
        # Curvature that was learnt with other bounds binding would mislead.
        restarted = memory is None or not np.array_equal(pressing, held)
        if restarted:
            memory, held = _forget(best.point), pressing
        gradient[pressing] = 0.0
        ascent, memory = _lbfgs_step(gradient, memory, best.point)
        better = _line_search(simulated, best, gradient, np.where(pressing, 0.0, -np.asarray(ascent)))
        if better is not None:
            best = better
        elif restarted:
            break
        else:
            memory = None
    return best, steps, remaining <= _ACCEPTABLE * best.noise


def _remaining_gain(trial: Trial, jacobian: Floats, lower: Floats, upper: Floats) -> float:
    """The gain that a Gauss-Newton step within the bounds offers. A gradient would miss flat valleys."""
    reach = (np.clip(bound - trial.point, -_LONGEST_STEP, _LONGEST_STEP) for bound in (lower, upper))
    step = lsq_linear(jacobian, -trial.residuals, tuple(reach), method="bvls", tol=1e-15)
    return trial.cost - 2 * float(step.cost)


def _line_search(
    simulated: SimulatedProblem, best: Trial, gradient: Floats, move: Floats
) -> Trial | None:
    """The first of ever shorter moves that gains enough. Optax's own searches know no bounds."""
    move = move / max(np.abs(move).max() / _LONGEST_STEP, 1.0)
    for halvings in range(_HALVINGS):
        point = np.clip(best.point + move / 2**halvings, *simulated.bounds)
        try:
            trial = simulated.at(point)
        except InputError:  # the scheme cannot take these parameters at this step length
            continue
        if best.cost - trial.cost > _SUFFICIENT_GAIN * abs(gradient @ (point - best.point)):
            return trial
    return None


def _on_fresh_noise(simulated: SimulatedProblem, point: Floats) -> tuple[Floats, Floats, Floats]:
    """Prices over other seeds, their standard errors, and how each seed would move each coordinate."""
    trials, jacobians = [], []
    for n in range(1, _FRESH_SAMPLES + 1):
        seed = (simulated.settings.seed + n) % 2**63
        fresh = replace(simulated, settings=replace(simulated.settings, seed=seed))
        trials.append(fresh.at(point))
        jacobians.append(fresh.jacobian(trials[-1]))
    pulls = np.array([t.residuals @ jacobian for t, jacobian in zip(trials, jacobians, strict=True)])
    mean = np.mean(jacobians, axis=0)

    def shifts(free: NDArray[np.bool_]) -> Floats:
        moves = np.zeros_like(pulls.T)
        moves[free] = -np.linalg.pinv(mean[:, free].T @ mean[:, free]) @ pulls.T[free]
        return moves

    # A bound holds a coordinate only if every seed presses on it.
    space = simulated.problem.space
    outwards = np.sign(point - np.mean(space.bounds(), axis=0))[:, None]
    pressed = np.all(outwards * shifts(np.ones(len(point), dtype=bool)) > 0, axis=1)
    return (
        np.mean([trial.prices for trial in trials], axis=0),
        np.linalg.norm([trial.prices_se for trial in trials], axis=0) / len(trials),
        shifts(space.free(point) | ~pressed),
    )
