"""Rates models whose bond prices are exponential-affine in a few factors."""

from abc import abstractmethod
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.models.base import AbstractRates, RatesState
from jaxesg.models.descriptions import FixedLegs, RatesFormulas
from jaxesg.models.formulas.exercise_boundary import coupon_bond_call
from jaxesg.numerics.checks import Numbers


class RatesObserver(eqx.Module):
    """The parts of the bank account, the short rate and the bond prices that depend on the date."""

    shift: Array
    shift_integral: Array
    log_bonds: Array
    loadings: Array

    def __call__(self, state: RatesState) -> tuple[Array, Array, Array]:
        """The log of the bank account, the short rate and the bond prices."""
        # As outer products, because vmap then keeps the paths last. Given a plain product or a sum
        # with `log_bonds`, it puts the few terms last, and the exponential is not vectorised well.
        log_bonds = jnp.tensordot(self.log_bonds, state.integral**0, 0)
        for n, factor in enumerate(state.factors):
            log_bonds -= jnp.tensordot(self.loadings[n], factor, 0)
        return self.shift_integral + state.integral, self.shift + sum(state.factors), jnp.exp(log_bonds)


class AbstractAffineRates(AbstractRates):
    """A short rate r(t) = shift(t) + sum of affine factors, with the shift that fits `curve` exactly."""

    @abstractmethod
    def initial_factors(self) -> Array:
        """The factors today."""

    @abstractmethod
    def factor_bond(self, term: Array) -> tuple[Array, Array]:
        """(A, B) such that, without the shift, a bond of this term costs exp(-A - B . factors).

        Args:
            term: the bond's remaining term, in years.
        """

    @abstractmethod
    def log_factor_transform(self, expiry: Array, loadings: Array) -> Array:
        """ln E[exp(-loadings . factors(T))] under the forward measure of T = `expiry`.

        Args:
            expiry: T, in years.
            loadings: one real or complex number for each factor.
        """

    @abstractmethod
    def log_cash_moment(self, power: Array, expiry: Array) -> Array:
        """ln E[(cash(T) P(0, T))^power] under the forward measure of T = `expiry`.

        Args:
            power: one real or complex number.
            expiry: T, in years.
        """

    def log_bond_moment(self, power: Array, expiry: Array, term: Array) -> Array:
        """ln E[(P(T, T + term) / its forward price)^power] under the forward measure of T.

        Args:
            power: one real or complex number.
            expiry: T, in years.
            term: the bond's remaining term at T, in years.
        """
        _, loadings = self.factor_bond(term)
        forward = self.log_factor_transform(expiry, loadings)
        return self.log_factor_transform(expiry, power * loadings) - power * forward

    def initial_state(self) -> RatesState:
        return RatesState(tuple(self.initial_factors()), jnp.zeros(()))

    def shift_integral(self, time: Array) -> Array:
        """The integral of the shift from 0 to `time`.

        Args:
            time: a date, in years.
        """
        constant, loadings = self.factor_bond(time)
        return -self.curve.log_discount(time) - constant - loadings @ self.initial_factors()

    def observer(self, time: Array, terms: Array) -> RatesObserver:
        so_far, shift = jax.jvp(self.shift_integral, (time,), (jnp.ones_like(time),))
        constants, loadings = jax.vmap(self.factor_bond, out_axes=(0, 1))(terms)
        log_bonds = so_far - jax.vmap(self.shift_integral)(time + terms) - constants
        return RatesObserver(shift, so_far, log_bonds, loadings)

    def bond(self, time: Numbers, terms: Numbers, factors: Numbers) -> Array:
        """The prices at `time` of unit zero-coupon bonds with `terms` left, given the factors then.

        Args:
            time: a date, in years.
            terms: the remaining terms, in years. The result has their shape.
            factors: the value of each factor on that date.
        """
        wanted = jnp.asarray(terms, float)
        observer = self.observer(jnp.asarray(time, float), jnp.ravel(wanted))
        state = RatesState(tuple(jnp.ravel(jnp.asarray(factors, float))), jnp.zeros(()))
        return observer(state)[2].reshape(wanted.shape)

    def restarted(self, factors: Array) -> Self:
        """The model whose factors have the law that follows from a date with the given ones.

        This default is for factors that move only the mean of what follows.

        Args:
            factors: one value for each.
        """
        return self

    def log_factor_transform_from(self, factors: Array, expiry: Array, loadings: Array) -> Array:
        """`log_factor_transform` from any date.

        Args:
            factors: their values on that date.
            expiry: the years from that date to T.
            loadings: one real or complex number for each factor.
        """
        return self.restarted(factors).log_factor_transform(expiry, loadings)

    def formulas(self, approximate: bool = False) -> RatesFormulas:
        def receivers(legs: FixedLegs) -> Array:
            each = jax.vmap(coupon_bond_call, (None, 0, None, 0, 0))
            return each(self, legs.expiry, legs.terms, legs.values, legs.strike)

        return RatesFormulas(
            receivers, log_bond_moment=self.log_bond_moment, log_cash_moment=self.log_cash_moment
        )
