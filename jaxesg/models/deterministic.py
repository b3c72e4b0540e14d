"""Deterministic rates: the short rate is today's forward rate on every path."""

from typing import final

import jax.numpy as jnp
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.models.affine import AbstractAffineRates
from jaxesg.models.base import AbstractModelStepper, RatesState
from jaxesg.models.descriptions import NormalCash, RatesFormulas
from jaxesg.simulation.stepper import Measure, Normals


@final
class DeterministicRates(AbstractAffineRates):
    """Rates without risk: on every path the short rate is today's forward rate.

    Attributes:
        curve: today's curve.
    """

    name = "deterministic"
    schemes = ("exact", "euler", "milstein", "weak2")

    curve: AbstractCurve

    @property
    def driver_names(self) -> tuple[str, ...]:
        return ()

    def initial_factors(self) -> Array:
        return jnp.zeros(0)

    def factor_bond(self, term: Array) -> tuple[Array, Array]:
        return jnp.zeros_like(term), jnp.zeros(0)

    def log_factor_transform(self, expiry: Array, loadings: Array) -> Array:
        return loadings.sum()

    def log_cash_moment(self, power: Array, expiry: Array) -> Array:
        return jnp.zeros_like(power)

    def formulas(self, approximate: bool = False) -> RatesFormulas:
        certain = NormalCash(
            jnp.zeros_like, lambda _: jnp.zeros(0), jnp.zeros_like, lambda _: jnp.zeros(0)
        )
        return super().formulas()._replace(normal_cash=certain)

    def stepper(self, scheme: str, length: float, measure: Measure) -> AbstractModelStepper:
        return _Stepper()


@final
class _Stepper(AbstractModelStepper):
    drivers = normals = 0

    def step(self, state: RatesState, normals: Normals, time: Array) -> RatesState:
        return state

    def risk_prices(self, state: RatesState) -> Normals:
        return ()
