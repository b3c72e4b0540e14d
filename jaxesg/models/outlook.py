"""What a model's risk premia lead one to expect, read from its real-world steps without their noise.

Where drifts are affine, as in every bundled rates model and index, that path is the mean of the
factors. For any other model it is near the mean.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.models.base import AbstractIndex, AbstractModel, AbstractRates
from jaxesg.simulation.market import AbstractEconomy, Market
from jaxesg.simulation.stepper import AbstractStepper, Measure, State

LAST_YEAR = 150
# Prices of risk and excess returns are taken today and at the end of each of so many years.
_FIRST_YEARS = 10
# Euler's steps are then stable at any speed of mean reversion that a model accepts.
_STEPS_A_YEAR = 128
_LENGTH = 1 / _STEPS_A_YEAR


class Outlook(NamedTuple):
    """A model's real-world expectations.

    Attributes:
        risk_prices: of its independent drivers, with a row for each of the first years from 0.
        excess_returns: of its indices, a year, with the same rows.
        rate: the short rate in a later year, if it has one.
        forward: today's forward rate for that year.
    """

    risk_prices: Any
    excess_returns: Any = None
    rate: Any = None
    forward: Any = None


@jax.jit
def rates_outlook(rates: AbstractRates, year: int) -> Outlook:
    """That of a rates model, with its short rate in `year`."""
    states, time = _yearly_states(rates, LAST_YEAR), jnp.asarray(year, float)
    _, rate, _ = rates.observer(time, jnp.ones(1))(_at(states, year))
    prices = _risk_prices(rates, _at(states, slice(_FIRST_YEARS + 1)))
    return Outlook(prices, rate=rate, forward=rates.curve.forward(time))


@jax.jit
def index_outlook(index: AbstractIndex) -> Outlook:
    """That of an index."""
    states = _yearly_states(index, _FIRST_YEARS)
    real, neutral = (jax.vmap(index.excess_return)(moved) for moved in _next_states(index, states))
    return Outlook(_risk_prices(index, states), jnp.log(real / neutral)[:, None] / _LENGTH)


@jax.jit
def present_outlook(model: AbstractModel) -> Outlook:
    """That of any other model, with today's prices of risk for every year."""
    today = _risk_prices(model, _at(jax.tree.map(jnp.asarray, model.initial_state()), None))
    return Outlook(jnp.repeat(today, _FIRST_YEARS + 1, axis=0))


@jax.jit
def economy_outlook(economy: AbstractEconomy, year: int) -> Outlook:
    """That of a model of a whole economy. Its one price of risk is the volatility of the deflator."""
    states, time, terms = _yearly_states(economy, LAST_YEAR), jnp.asarray(year, float), jnp.ones(1)
    early, dates = _at(states, slice(_FIRST_YEARS + 1)), jnp.arange(_FIRST_YEARS + 1.0)

    @jax.vmap
    def observe(date: Array, state: State) -> Market:
        return economy.observer(date, terms)(state)

    now = observe(dates, early)
    real, neutral = (observe(dates + _LENGTH, moved) for moved in _next_states(economy, early))
    # Without noise, ln(dQ/dP) falls by half the squared price of risk a year.
    fall = jnp.log(now.deflator * now.cash / (real.deflator * real.cash))
    gains = [jnp.log(real.total_returns[n] / neutral.total_returns[n]) for n in economy.index_names]
    return Outlook(
        jnp.sqrt(2 * jnp.abs(fall) / _LENGTH)[:, None],
        jnp.array(gains).reshape(-1, len(dates)).T / _LENGTH,
        economy.observer(time, terms)(_at(states, year)).short_rate,
        economy.curve.forward(time),
    )


def _stepper(model: AbstractModel | AbstractEconomy, measure: Measure) -> Any:
    return model.stepper("euler" if "euler" in model.schemes else model.schemes[0], _LENGTH, measure)


def _without_noise(stepper: AbstractStepper, state: State, time: Array) -> State:
    return stepper.step(state, [jnp.zeros(())] * stepper.normals, time)


def _yearly_states(model: AbstractModel | AbstractEconomy, years: int) -> State:
    stepper = _stepper(model, "real-world")

    def one_year(state: State, year: Array) -> tuple[State, State]:
        def step(n: Array, now: State) -> State:
            return _without_noise(stepper, now, year + n * _LENGTH)

        return jax.lax.fori_loop(0, _STEPS_A_YEAR, step, state), state

    return jax.lax.scan(one_year, model.initial_state(), jnp.arange(years + 1.0))[1]


def _next_states(model: AbstractModel | AbstractEconomy, states: State) -> list[State]:
    """Each year's state a step later: under the real-world measure, and under the risk-neutral one."""
    step, dates = jax.vmap(_without_noise, (None, 0, 0)), jnp.arange(_FIRST_YEARS + 1.0)
    steppers = _stepper(model, "real-world"), _stepper(model, "risk-neutral")
    return [step(stepper, states, dates) for stepper in steppers]


def _risk_prices(model: AbstractModel, states: State) -> Array:
    stepper = _stepper(model, "real-world")
    return jax.vmap(lambda state: jnp.array(stepper.risk_prices(state), float))(states) / _LENGTH**0.5


def _at(states: State, rows: int | slice | None) -> State:
    return jax.tree.map(lambda leaf: leaf[rows], states)
