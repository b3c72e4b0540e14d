"""The curve of Vasicek's model, whose risk-neutral short rate is dr = (pull - kappa r) dt + sigma dW."""

from typing import final

import jax
import jax.numpy as jnp
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.numerics.decay_integrals import integral_of_decay, integral_of_decay_product
from jaxesg.numerics.special import decay


@final
class VasicekCurve(AbstractCurve):
    """`pull` is kappa times the risk-neutral mean. Unlike that mean, it is finite at kappa = 0."""

    r0: Array
    kappa: Array
    pull: Array
    sigma: Array

    def affine_bond(self, term: Array) -> tuple[Array, Array]:
        """(A, B) such that a bond of this term costs exp(A - B r) when the short rate is r."""

        def intercept(time: Array) -> Array:
            variance = self.sigma**2 * integral_of_decay_product(self.kappa, self.kappa, time)
            return variance / 2 - self.pull * integral_of_decay(self.kappa, time)

        return jax.vmap(intercept)(jnp.ravel(term)).reshape(jnp.shape(term)), decay(self.kappa, term)

    def log_discount(self, time: Array) -> Array:
        intercept, duration = self.affine_bond(time)
        return intercept - duration * self.r0
