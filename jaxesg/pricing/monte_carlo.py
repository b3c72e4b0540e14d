"""Monte Carlo prices and pathwise Greeks. Both are pure, and work a chunk at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.errors import InputError, require_choice
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import is_traced, require_finite
from jaxesg.numerics.special import safe_sqrt
from jaxesg.pricing.instrument import AbstractInstruments
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import draws_per_chunk
from jaxesg.simulation.engine import Plan, make_plan
from jaxesg.simulation.scenarios import as_scenarios, record
from jaxesg.simulation.settings import Settings


def monte_carlo_price(
    economy: Economy, instruments: AbstractInstruments, settings: Settings
) -> Estimate[Array]:
    """Simulated prices. The instruments set the horizon; each expiry must fall on a step.

    Args:
        economy: the model of the market.
        instruments: a batch of `Swaptions`, `BondOptions` or `IndexOptions`.
        settings: the paths, the steps, the scheme, the sampler and the seed. The measure is always
            risk-neutral.

    Returns:
        Each instrument's price, with its standard error.

    Examples:
        >>> monte_carlo_price(economy, Swaptions(expiry=5, tenor=10), Settings(paths=50_000))
    """
    trimmed, plan = _planned(economy, instruments, settings)
    estimate = _price(economy, instruments, plan, trimmed)
    require_finite("the Monte Carlo prices", estimate)
    return estimate


def monte_carlo_greeks(
    economy: Economy, instruments: AbstractInstruments, settings: Settings, parameters: Sequence[str]
) -> dict[str, Estimate[Array]]:
    """Derivatives of the simulated prices. Each path is differentiated, so each has a standard error.

    Args:
        economy: the model of the market.
        instruments: a batch of `Swaptions`, `BondOptions` or `IndexOptions`.
        settings: the paths, the steps, the scheme, the sampler and the seed. The measure is always
            risk-neutral.
        parameters: names in `economy.parameters()`, such as `equity.spot`.

    Returns:
        An estimate for each parameter. The instruments are on the first axis, and the parameter's own
        shape follows.
    """
    for name in parameters:
        require_choice("parameters", name, economy.parameters())
    trimmed, plan = _planned(economy, instruments, settings)
    for name in () if is_traced(economy) else economy.rough_models(settings.scheme):
        if name != "credit":  # no instrument depends on it
            raise InputError(
                f"exact steps of '{name}' jump as its parameters change, since sigma^2 is not "
                "below 4 kappa theta, so their derivatives are biased: use the scheme 'qe'"
            )
    greeks = _greeks(economy, instruments, plan, trimmed, tuple(parameters))
    require_finite("the Greeks", greeks)
    return greeks


def _planned(
    economy: Economy, instruments: AbstractInstruments, settings: Settings
) -> tuple[Settings, Plan]:
    """Settings with the fewest dates that include every expiry, and their plan, which has the seed."""
    settings.require_standard_errors()
    trimmed = replace(
        settings,
        years=math.ceil(max(instruments.expiry) - 1e-9),
        outputs_per_year=fewest_outputs(instruments, settings),
        terms=instruments.terms,
        measure="risk-neutral",
    )
    # Planning here also checks the step length, which traced values would not allow.
    return replace(trimmed, seed=0), make_plan(economy, trimmed)


def between_steps(instruments: AbstractInstruments, steps_per_year: int) -> list[float]:
    """The expiries that fall on none of so many steps a year."""
    expiries = np.array(instruments.expiry)
    return list(expiries[np.abs(expiries - np.round(expiries * steps_per_year) / steps_per_year) > 1e-9])


def fewest_outputs(instruments: AbstractInstruments, settings: Settings) -> int:
    """The fewest dates a year that include every expiry. One between two steps is refused."""
    steps = settings.steps_per_year
    if missed := between_steps(instruments, steps):
        raise InputError(
            f"the expiry {missed[0]:g} does not fall on one of {steps} steps a year: "
            "change steps_per_year" + " (expiries given as dates need 365)" * (steps != 365)
        )
    return next(n for n in range(1, steps + 1) if steps % n == 0 and not between_steps(instruments, n))


def _payoffs(
    economy: Economy, instruments: AbstractInstruments, plan: Plan, settings: Settings, draws: Array
) -> Array:
    """The deflated payoffs, one row for each draw."""
    # The model is planned again so that it can be differentiated. The noise stays as it is.
    model = make_plan(economy, replace(settings, sampler="pseudo"))
    plan = replace(plan, start=model.start, stepper=model.stepper, observers=model.observers)
    scenarios = as_scenarios(record(plan, draws), settings)
    payoffs = jnp.maximum(instruments.deflated_exercise_values(economy, scenarios), 0.0)
    return payoffs.reshape(len(draws), settings.paths_per_draw, -1).mean(axis=1)


def _mean(sample: Callable[[Array], Any], settings: Settings) -> Any:
    """An estimate for each array in `sample(draws)`, over all the draws."""
    draws = settings.paths // settings.paths_per_draw
    size = min(draws_per_chunk(settings.chunk, settings.paths_per_draw), draws)
    numbers = jnp.arange(math.ceil(draws / size) * size).reshape(-1, size)

    def chunk_moments(chunk: Array) -> Any:
        def moments(values: Array) -> Array:
            wanted = jnp.broadcast_to(
                jnp.expand_dims(chunk < draws, range(1, values.ndim)), values.shape
            )
            return jnp.stack([values.mean(axis=0, where=wanted), values.var(axis=0, where=wanted)])

        return jax.tree.map(moments, sample(chunk))

    def pool(moments: Array) -> Estimate[Array]:
        shares = jnp.sum(numbers < draws, axis=1) / draws
        mean = jnp.tensordot(shares, moments[:, 0], axes=1)
        variance = jnp.tensordot(shares, moments[:, 1] + (moments[:, 0] - mean[None]) ** 2, axes=1)
        return Estimate(mean, safe_sqrt(variance / (draws - 1)))

    return jax.tree.map(pool, jax.lax.map(jax.checkpoint(chunk_moments), numbers))


@partial(jax.jit, static_argnums=3)
def _price(economy: Economy, instruments: AbstractInstruments, plan: Plan, settings: Settings) -> Any:
    return _mean(partial(_payoffs, economy, instruments, plan, settings), settings)


@partial(jax.jit, static_argnums=(3, 4))
def _greeks(
    economy: Economy,
    instruments: AbstractInstruments,
    plan: Plan,
    settings: Settings,
    names: tuple[str, ...],
) -> Any:
    def payoffs(values: dict[str, Array], draws: Array) -> Array:
        return _payoffs(economy.with_parameters(values), instruments, plan, settings, draws)

    values = {name: economy.parameters()[name] for name in names}
    return _mean(partial(jax.jacfwd(payoffs), values), settings)
