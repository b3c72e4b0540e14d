"""Credit spreads and defaults by rating class, on top of any rates model that is independent of them.

The driver of a class is sqrt(comovement) W + sqrt(1 - comovement) W_own, where W is common to all.
A class's bonds depend on its own intensity alone, so that leaves their closed form as it is.
"""

import re
from collections.abc import Mapping
from typing import Self, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxesg.curves.base import AbstractCurve
from jaxesg.errors import ParameterError, require_choice
from jaxesg.models.affine import RatesObserver
from jaxesg.models.base import AbstractModel, AbstractModelStepper, FurtherSeries
from jaxesg.models.cir import CIR
from jaxesg.models.credit.rating_class import RatingClass
from jaxesg.models.credit.stepper import ClassState, CreditState, CreditStepper, spread_steppers
from jaxesg.models.loadings import Loading, Period
from jaxesg.models.square_root.steps import moves_smoothly
from jaxesg.numerics.checks import Numbers, concrete, count, is_traced, parameter
from jaxesg.numerics.special import safe_sqrt
from jaxesg.simulation.stepper import Measure

MOST_ISSUERS = 1000


@final
class Credit(AbstractModel):
    """Named rating classes, each with a pool of issuers.

    Args:
        classes: each `RatingClass`, by a name of letters, digits, - and _.
        comovement: the correlation between the drivers of any two classes, in [0, 0.99].
        issuers: the number of equal holdings in a pool, from 2 to 1,000, each replaced when it defaults.
            None is a pool so large that it loses exactly what its intensity says.
        pool_term: the constant remaining term, in years, of the floating-rate bonds behind
            `credit_<class>_tr`.

    Examples:
        >>> Credit({"A": RatingClass(kappa=0.3, theta=0.01, sigma=0.05, x0=0.008, recovery=0.4)})
    """

    schemes = CIR.schemes

    classes: dict[str, RatingClass]
    comovement: Array
    issuers: int | None = eqx.field(static=True)
    pool_term: float = eqx.field(static=True)

    def __init__(
        self,
        classes: Mapping[str, RatingClass],
        *,
        comovement: Numbers = 0.0,
        issuers: int | None = None,
        pool_term: float = 5.0,
    ) -> None:
        self.classes = dict(sorted(classes.items()))
        # At 1, classes with different prices of risk would be an arbitrage.
        self.comovement = parameter("comovement", comovement, low=0.0, high=0.99)
        self.issuers = None if issuers is None else count("issuers", issuers, low=2, high=MOST_ISSUERS)
        self.pool_term = float(concrete("pool_term", pool_term, low=0.0, high=100.0))
        if not classes:
            raise ParameterError("classes", "must name at least one rating class")
        for name, rating in self.classes.items():
            if not re.fullmatch(r"[\w-]+", name):
                raise ParameterError(
                    "classes", f"cannot have the name '{name}': use letters, digits, - and _"
                )
            if issuers is None and not is_traced(rating) and np.asarray(rating.default_premium) > 0:
                raise ParameterError(
                    "issuers",
                    f"must be given, since '{name}' has a default_premium: a pool without limit would "
                    "earn it free of risk, and no deflator can price that",
                )

    def parameters(self) -> dict[str, Array]:
        return {"comovement": self.comovement} | {
            f"{name}.{key}": value
            for name, rating in self.classes.items()
            for key, value in vars(rating).items()
            if value is not None
        }

    def with_parameters(self, values: Mapping[str, Numbers]) -> Self:
        for key in values:
            require_choice("parameter", key, self.parameters())
        classes = {
            name: RatingClass(
                **{key: values.get(f"{name}.{key}", old) for key, old in vars(own).items()}
            )
            for name, own in self.classes.items()
        }
        comovement = values.get("comovement", self.comovement)
        return Credit(classes, comovement=comovement, issuers=self.issuers, pool_term=self.pool_term)

    @property
    def driver_names(self) -> tuple[str, ...]:
        return ("", *self.classes)

    def driver_loadings(self) -> Array:
        own = jnp.sqrt(1 - self.comovement) * jnp.eye(len(self.driver_names))
        return own.at[:, 0].set(safe_sqrt(self.comovement)).at[0, 0].set(1.0)

    def risky_loadings(self) -> Array:
        volatilities = jnp.stack([rating.sigma for rating in self.classes.values()])
        return (volatilities > 0)[:, None] * self.driver_loadings()[1:]

    def initial_state(self) -> CreditState:
        defaults = None if self.issuers is None else jnp.zeros(())
        return {
            name: ClassState(rating.loss * rating.x0, jnp.zeros(()), defaults)
            for name, rating in self.classes.items()
        }

    def stepper(self, scheme: str, length: float, measure: Measure) -> AbstractModelStepper:
        common, own = self.driver_loadings()[1, :2]
        return CreditStepper(
            self.classes,
            spread_steppers(self.classes, scheme, length, measure),
            common,
            own,
            jnp.linalg.pinv(self.risky_loadings()),
            self.issuers,
            length,
            measure == "real-world",
        )

    def observer(self, time: Array, terms: Array) -> "CreditObserver":
        """The observer at `time` of bonds with the given remaining terms.

        Args:
            time: the date, in years.
            terms: the remaining terms of the bonds, in years.
        """
        return CreditObserver(
            {name: _ClassObserver(self, rating, time, terms) for name, rating in self.classes.items()}
        )

    def forward_series(self, curve: AbstractCurve, time: Array, terms: Array) -> FurtherSeries:
        """The series on the certainty-equivalent path.

        Args:
            curve: today's risk-free curve.
            time: the date, in years.
            terms: the remaining terms of the bonds, in years.
        """
        discount, series = curve.discount(time), FurtherSeries({}, {})
        bonds = curve.discount(time + terms) / discount
        for name, rating in self.classes.items():
            so_far, spread = jax.jvp(rating.integrated_spread, (time,), (jnp.ones_like(time),))
            risky = bonds * jnp.exp(so_far - rating.integrated_spread(time + terms))
            series |= _series(name, spread, rating.survival(time), jnp.exp(-so_far), 1 / discount, risky)
        return series

    def volatility_parameters(self) -> list[tuple[str, ...]]:
        return [(f"{name}.sigma",) for name in self.classes]

    def has_smooth_paths(self, scheme: str | None) -> bool:
        return all(moves_smoothly(own.spread_process(), scheme) for own in self.classes.values())

    def series_loadings(self, name: str, period: Period) -> dict[str, list[Loading]]:
        return {
            f"credit_{key}_spread": [
                period.square_root(f"{name}.{key}", own.kappa, own.theta, own.sigma, own.x0)
            ]
            for key, own in self.classes.items()
        }


@final
class _ClassObserver(eqx.Module):
    spreads: RatesObserver
    loss: Array
    # ln(survival) and ln(retained) for each default, where they are counted.
    per_default: Array | None
    # ln(what a pool's surviving bonds have earned above cash), as a line in the spread and its integral.
    earnings: Array

    def __init__(self, credit: Credit, rating: RatingClass, time: Array, terms: Array) -> None:
        process = rating.spread_process()
        so_far, shift = jax.jvp(rating.shift_integral, (time,), (jnp.ones_like(time),))
        constants, loadings = process.transform(jnp.append(terms, credit.pool_term), running=1.0)
        log_bonds = so_far - rating.shift_integral(time + terms) - constants[:-1]
        self.spreads = RatesObserver(shift, so_far, log_bonds, loadings[None, :-1])
        self.loss, self.per_default = rating.loss, None
        if credit.issuers is not None:
            self.per_default = jnp.log1p(-jnp.array([1.0, rating.loss]) / credit.issuers)
        # They earn the spread less duration x its shocks, which add up to its change less its drift.
        duration = loadings[-1]
        constant = so_far + duration * (rating.loss * rating.x0 + process.level * time)
        carry = 1 - duration * (process.kappa + duration * process.sigma**2 / 2)
        self.earnings = jnp.stack([constant, -duration, carry])

    def __call__(self, name: str, state: ClassState, log_cash: Array, bonds: Array) -> FurtherSeries:
        integral, spread, discounts = self.spreads(state.as_rates())
        log_survival, log_retained = -integral / self.loss, -integral
        if self.per_default is not None and state.defaults is not None:
            log_survival, log_retained = (share * state.defaults for share in self.per_default)
        earned = self.earnings[0] + self.earnings[1] * state.spread + self.earnings[2] * state.integral
        total = jnp.exp(log_cash + earned + log_retained)
        return _series(
            name, spread, jnp.exp(log_survival), jnp.exp(log_retained), total, bonds * discounts
        )


@final
class CreditObserver(eqx.Module):
    """The credit series at one date."""

    classes: dict[str, _ClassObserver]

    def __call__(self, state: CreditState, log_cash: Array, bonds: Array) -> FurtherSeries:
        series = FurtherSeries({}, {})
        for name, observer in self.classes.items():
            series |= observer(name, state[name], log_cash, bonds)
        return series


def _series(
    name: str, spread: Array, survival: Array, retained: Array, total_return: Array, bonds: Array
) -> FurtherSeries:
    scalars = {"spread": spread, "survival": survival, "retained": retained, "tr": total_return}
    return FurtherSeries(
        {f"credit_{name}_{key}": value for key, value in scalars.items()}, {f"credit_{name}_zcb": bonds}
    )
