"""One step of the rating classes: their spreads, and the defaults in pools of few issuers."""

from typing import NamedTuple, TypeAlias, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from jaxesg.curves.flat import FlatCurve
from jaxesg.models.base import AbstractModelStepper, RatesState, mixed
from jaxesg.models.cir import CIR
from jaxesg.models.cir.steppers import unstacked
from jaxesg.models.credit.rating_class import RatingClass
from jaxesg.simulation.stepper import Measure, Normals


class ClassState(NamedTuple):
    """The spread less its shift, the integral of that, and the defaults so far if they are counted."""

    spread: Array
    integral: Array
    defaults: Array | None

    def as_rates(self) -> RatesState:
        """The state of the one-factor CIR model that the spread follows."""
        return RatesState((self.spread,), self.integral)


CreditState: TypeAlias = dict[str, ClassState]


def spread_steppers(
    classes: dict[str, RatingClass], scheme: str, length: float, measure: Measure
) -> tuple[AbstractModelStepper, ...]:
    """A CIR stepper for each class, all built at once so that they are compiled once."""

    def build(parameters: dict[str, Array]) -> AbstractModelStepper:
        return CIR(FlatCurve(0.0), **parameters).stepper(scheme, length, measure)

    each = [
        {
            "kappa": own.kappa,
            "theta": own.loss * own.theta,
            "sigma": own.spread_process().sigma,
            "x0": own.loss * own.x0,
            "lambda0": own.loss * own.lambda0,
            "lambda1": own.lambda1,
        }
        for own in classes.values()
    ]
    return unstacked(jax.vmap(build)(jax.tree.map(lambda *values: jnp.stack(values), *each)))


@final
class CreditStepper(AbstractModelStepper):
    """Its normals are the drivers, then each spread's further noise, then each pool's defaults."""

    classes: dict[str, RatingClass]
    spreads: tuple[AbstractModelStepper, ...]
    # Each class's driver is common x the first normal + own x its own normal.
    common: Array
    own: Array
    # From the classes' prices of risk to those of the normals.
    to_normals: Array
    issuers: int | None = eqx.field(static=True)
    length: float = eqx.field(static=True)
    real_world: bool = eqx.field(static=True)

    @property
    def drivers(self) -> int:
        return 1 + len(self.spreads)

    @property
    def normals(self) -> int:
        return 1 + sum(spread.normals + (self.issuers is not None) for spread in self.spreads)

    def step(self, state: CreditState, normals: Normals, time: Array) -> CreditState:
        further, moved = iter(normals[self.drivers :]), {}
        for n, (name, spread) in enumerate(zip(self.classes, self.spreads, strict=True)):
            driver = self.common * normals[0] + self.own * normals[n + 1]
            noise = [driver, *(next(further) for _ in range(spread.normals - 1))]
            (level,), integral = spread.step(state[name].as_rates(), noise, time)
            moved[name] = ClassState(level, integral, None)
        for name, rating in self.classes.items():
            if (so_far := state[name].defaults) is not None:
                mean = self._expected_defaults(name, state, moved, time)
                count = poisson(mean * (1 - self.real_world * rating.default_premium), next(further))
                moved[name] = moved[name]._replace(defaults=so_far + count)
        return moved

    def _expected_defaults(
        self, name: str, state: CreditState, moved: CreditState, time: Array
    ) -> Array:
        """Under the risk-neutral measure, given the spread's path over the step."""
        assert self.issuers is not None
        rating = self.classes[name]
        shift = jnp.diff(rating.shift_integral(jnp.stack([time, time + self.length])))[0]
        spread = shift + moved[name].integral - state[name].integral
        return jnp.maximum(spread, 0.0) * (self.issuers / rating.loss)

    def risk_prices(self, state: CreditState) -> Normals:
        pairs = zip(self.classes, self.spreads, strict=True)
        return mixed(
            self.to_normals, [one.risk_prices(state[name].as_rates())[0] for name, one in pairs]
        )

    def jump_densities(self, state: CreditState, moved: CreditState, time: Array) -> list[Array]:
        return [
            (before - after) * jnp.log1p(-rating.default_premium)
            - rating.default_premium * self._expected_defaults(name, state, moved, time)
            for name, rating in self.classes.items()
            if (before := state[name].defaults) is not None
            and (after := moved[name].defaults) is not None
        ]

    def check(self) -> None:
        for spread in self.spreads:
            spread.check()


@jax.custom_jvp
def poisson(mean: Array, normal: Array) -> Array:
    """The Poisson quantile at Phi(normal).

    A count has no derivative, so it is given that of its mean. For a smooth function of a pool's value,
    the relative error of that is of the order of one issuer's share.
    """
    share, log_mean = ndtr(normal), jnp.log(mean)
    # Rounding can keep the sum of the probabilities below a share that is nearly 1.
    most = mean + 10 * jnp.sqrt(mean) + 20

    def add_one(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count = loop[0] + 1
        log_probability = loop[1] + log_mean - jnp.log(count)
        return count, log_probability, loop[2] + jnp.exp(log_probability)

    start = jnp.zeros_like(mean), -mean, jnp.exp(-mean)
    return jax.lax.while_loop(lambda loop: (loop[2] < share) & (loop[0] < most), add_one, start)[0]


@poisson.defjvp
def _poisson_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return poisson(*primals), tangents[0]
