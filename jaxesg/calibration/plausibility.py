"""What makes a fit doubtful. Each warning names the model, the figure and a remedy not yet in use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import jax
import numpy as np

from jaxesg.calibration.outliers import find_outliers, outlier_warnings
from jaxesg.calibration.problem import Problem
from jaxesg.errors import OfPremia, ParameterError, require_choice
from jaxesg.models.base import AbstractModel
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats, concrete
from jaxesg.pricing.instrument import underlyings
from jaxesg.pricing.quotes import Quotes, nearest_volatilities
from jaxesg.pricing.swaptions import Swaptions

# As a share of a typical quote. A smaller error is within any bid-ask spread, whatever causes it.
_NEGLIGIBLE_ERROR = 0.005


@dataclass(frozen=True, kw_only=True)
class FitLimits:
    """When a calibration warns. No limit changes the fit.

    Attributes:
        max_error: the root-mean-square error of a fit that is not poor. It is a share of a typical
            volatility under the objective `vol`, and otherwise of a typical time value.
        max_feller_cost: the share by which the Feller condition may raise the error.
        outlier_limit: the share of its volatility by which a quote may stand apart from its neighbours,
            beyond what their spacing allows.
        plausible: the least and the greatest sensible value of any parameters, by name, in place of
            the model's own.

    Examples:
        >>> FitLimits(max_error=0.05, plausible={"rho": [-1, 0]})
    """

    max_error: float = 0.1
    max_feller_cost: float = 0.25
    outlier_limit: float = 0.05
    plausible: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("max_error", "max_feller_cost", "outlier_limit"):
            concrete(name, getattr(self, name), above=0.0)
        for name, given in self.plausible.items():
            ends = concrete(f"plausible.{name}", given)
            if ends.shape != (2,) or ends[0] > ends[1]:
                raise ParameterError(f"plausible.{name}", "must be a least and then a greatest value")

    def check(self, model: AbstractModel) -> None:
        """Refuse a name in `plausible` that is not among the parameters that a model fits.

        Args:
            model: the model that is to be fitted.
        """
        for name in self.plausible:
            require_choice("plausible", name, [searched.name for searched in model.ranges])


USUAL_LIMITS = FitLimits()


@dataclass(frozen=True)
class Review:
    """The end of a search: its `point` in the problem's space, and the economy and the prices there.

    `unconstrained` are the prices of the best fit without the Feller condition, if that binds.
    """

    problem: Problem
    limits: FitLimits
    point: Floats
    economy: Economy
    prices: Floats
    unconstrained: Floats | None
    converged: bool
    restarted: bool = False

    def warnings(self) -> tuple[str, ...]:
        """Every doubt, those on the quotes and the constraint first, since they may cause the others."""
        problem, name = self.problem, self.problem.name
        outliers = find_outliers(
            problem.economy, problem.quotes, self.limits.outlier_limit, problem.weights > 0
        )
        error = self._relative_error(self.prices)
        found = [*outlier_warnings(problem.quotes, outliers), *self._cost_of_feller(error)]
        explained = bool(found)
        if doubtful := self._implausible():
            first = "mend what the other warnings name, or else " * explained
            found.append(
                f"the fit of '{name}' has implausible parameters, which its scenarios would inherit: "
                f"{'; '.join(doubtful)}. To steady the fit, {first}{self.problem.remedy}"
            )
        if error > self.limits.max_error:
            typical = "volatility" if problem.objective == "vol" else "time value"
            found.append(
                f"the fit of '{name}' is poor: its error of {self._shown(self.prices)} is {error:.0%} "
                f"of a typical {typical}, above the limit of {100 * self.limits.max_error:g}%. Check "
                "the quotes and the curve, fit fewer quotes, or take a richer model"
            )
        if not self.converged:
            found.append(
                f"the fit of '{name}' stopped before it converged, at an error of "
                f"{self._shown(self.prices)}: start from other parameters, or {self.problem.remedy}"
            )
        return (*found, *self._of_the_premia())

    def _of_the_premia(self) -> list[str]:
        name, found = self.problem.name, []
        model = self.economy.models[name]
        if self.restarted:
            doubt = f"the best fit of '{name}' came from another start than yours, so check that the"
            if name == "rates" and any(
                map(self.economy.moves_with_rates, self.economy.models.keys() - {name})
            ):
                found.append(f"{doubt} correlations and the risk premia still belong to these factors")
            elif any(np.any(np.asarray(model.parameters()[key])) for key in model.premia):
                found.append(OfPremia(f"{doubt} risk premia still belong to these factors"))
        if not model.reverts_in_real_world():
            doubt = (
                f"the fitted kappa of '{name}' is not above its risk premium, so there is no mean "
                "reversion under the real-world measure: estimate the premia again, "
                f"or {self.problem.remedy}"
            )
            found.append(OfPremia(doubt))
        return found

    def _cost_of_feller(self, error: float) -> list[str]:
        if (free := self.unconstrained) is None or error < _NEGLIGIBLE_ERROR:
            return []
        if not error > (1 + self.limits.max_feller_cost) * self._relative_error(free):
            return []
        return [
            f"the Feller condition distorts the fit of '{self.problem.name}': the error is "
            f"{self._shown(self.prices)} with it, and about {self._shown(free)} without it. "
            "Set feller = false, since the default scheme does not need the condition"
        ]

    def _implausible(self) -> list[str]:
        space, fitted = self.problem.space, self.economy.models[self.problem.name].parameters()
        values = np.concatenate([np.ravel(np.asarray(fitted[r.name])) for r in space.ranges])
        values = values.round(12)  # the search's logarithms may put a bound a last digit beyond itself
        bound, found = ~space.free(self.point) & ~space.on_feller_limit(self.point), []
        for (searched, label), value, stuck in zip(space.each_coordinate(), values, bound, strict=True):
            ends = self.limits.plausible.get(searched.name, searched.plausible)
            if not stuck if ends is None else ends[0] <= value <= ends[1]:
                continue
            where = "on its bound" if stuck or ends is None else f"outside [{ends[0]:g}, {ends[1]:g}]"
            if stuck and searched.negative is not None and 0 < value < searched.usual[0]:
                where += ", which only a start below 0 lets it cross"
            found.append(f"{label} is {value:.4g}, {where}")
        return found

    def _relative_error(self, prices: Floats) -> float:
        """The weighted error, as `FitLimits.max_error` measures it."""
        problem = self.problem
        quotes, market = problem.quotes, np.asarray(problem.quotes.prices)
        if problem.objective == "vol":
            ours, typical = (_volatilities(quotes, problem.economy, p) for p in (prices, market))
            errors = ours - typical
        else:
            # Intrinsic value needs no model, and would flatter a fit to options in the money.
            numeraire, forward, strike = jax.device_get(underlyings(problem.economy, quotes.instruments))
            exercise = np.where(np.asarray(quotes.instruments.call), 1, -1) * (forward - strike)
            errors, typical = prices - market, market - numeraire * np.maximum(exercise, 0.0)
        return float(np.sqrt(problem.weights @ errors**2 / (problem.weights @ typical**2 + 1e-300)))

    def _shown(self, prices: Floats) -> str:
        quotes = self.problem.quotes
        if (in_bp := rmse_bp(quotes, self.economy, prices)) is not None:
            return f"{in_bp:.1f} bp"
        return f"{rms(prices - np.asarray(quotes.prices)):.4g} in price"


def rms(errors: Floats) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(errors**2)))


def rmse_bp(quotes: Quotes, economy: Economy, prices: Floats) -> float | None:
    """For swaptions, the root-mean-square error in basis points of normal volatility."""
    if not isinstance(quotes.instruments, Swaptions):
        return None
    normal = Quotes(quotes.instruments, quotes.prices, "normal")
    ours, theirs = (_volatilities(normal, economy, p) for p in (prices, np.asarray(quotes.prices)))
    return 1e4 * rms(ours - theirs)


def _volatilities(quotes: Quotes, economy: Economy, prices: Floats) -> Floats:
    return np.asarray(nearest_volatilities(quotes, economy, prices).value)
