"""The delta-gamma approximation (Zheng 2018, equation 6.28).

Own funds are expanded about the mean of the risk factors in one year, so the year's drift and the
passing of time are in the constant term.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any, final

import numpy as np

from jaxesg.capital.directional import Axes, Derivatives, by_autodiff, by_bumps
from jaxesg.capital.fitting_points import candidates
from jaxesg.capital.horizon import Horizon
from jaxesg.capital.method import Findings
from jaxesg.capital.polynomials import Coordinates, Polynomial, all_terms
from jaxesg.capital.proxy_check import AbstractProxyMethod
from jaxesg.errors import Notice
from jaxesg.numerics.checks import Floats, concrete, count
from jaxesg.risk.estimate import Moments

# Two derivatives differ if their gap exceeds this share of the largest one, and so many standard errors.
_MATERIAL = 0.02
_SIGNIFICANT = 4.0
# Beyond both of these it is far dearer than the other proxies.
_MANY_FACTORS, _MANY_PATHS = 10, 1_000_000
_BUMPS_ONLY = "The company has its own bonds, so delta and gamma are those of bumps alone."


@final
@dataclass(frozen=True, kw_only=True)
class DeltaGamma(AbstractProxyMethod):
    """A second-order Taylor expansion, by automatic differentiation checked against bumps.

    Differentiating a path misses the curvature that a kink gives to the mean over paths, and the slope
    that a jump gives. Bumps on the same noise see both. So the gamma is that of the bumps, and the delta
    that of autodiff unless the bumps contradict it. A company with its own bonds is only bumped.

    Attributes:
        outer: the real-world scenarios of the first year. At least 5 must lie beyond the quantile.
        inner: the risk-neutral paths of each validation point; at least 64 are taken.
        confidence: the level of the value at risk, in [0.5, 1). Solvency II's is 0.995.
        validation_points: the scenarios that are revalued by inner paths to test the proxy. Half lie
            near the quantile and half across the distribution.
        fitting_inner: the inner paths behind each derivative.
        bump: the size of a bump, in standard deviations of the risk factors.
    """

    name = "delta-gamma"
    multiplied_keys = (("validation_points", "inner"),)
    remedy = "A quadratic at the centre does not reach this book's tail: use 'lsmc' or 'adaptive'."

    fitting_inner: int = 8192
    bump: float = 0.25

    def __post_init__(self) -> None:
        super().__post_init__()
        count("fitting_inner", self.fitting_inner, low=64, high=1_000_000)
        concrete("bump", self.bump, low=0.001, high=3.0)

    def estimate(self, horizon: Horizon) -> Findings:
        states = candidates(horizon).states
        factors = horizon.factors(states)
        coordinates = Coordinates.of(factors)
        # Differentiating a real company's projection twice is far slower than the bumps.
        bumps_only = horizon.liability.bond_prices is not None
        self._announce_cost(len(coordinates), bumps_only)
        axes = Axes(coordinates.centre, coordinates.loadings)
        if factors is not states:
            # The regression of the state on the coordinates, which are uncorrelated and of variance 1.
            centre = states.mean(axis=0)
            axes = Axes(centre, coordinates(factors).T @ (states - centre) / len(states))
        draws = max(horizon.draws_for(self.fitting_inner), 2)
        value, bumped = by_bumps(horizon, axes, draws, self.bump, states)
        pathwise = bumped if bumps_only else by_autodiff(horizon, axes, draws)
        size = max(np.abs(part.mean(axis=0)).max(initial=1e-9 * abs(value)) for part in bumped)
        jumps, kinks = (_differ(a, b, size) for a, b in zip(pathwise, bumped, strict=True))

        delta, gamma = (bumped if jumps else pathwise).delta.mean(axis=0), bumped.gamma.mean(axis=0)
        halved = (gamma - np.diag(np.diag(gamma)) / 2)[np.triu_indices(len(delta))]
        proxy = Polynomial(coordinates, all_terms(len(delta), 2), np.r_[value, delta, halved])
        details = {
            "factors": coordinates.names(horizon.factor_names),
            "centre": coordinates.centre[list(coordinates.kept)].tolist(),
            "value": value,
            "autodiff": None if bumps_only else _per_unit(pathwise, coordinates),
            "bumps": _per_unit(bumped, coordinates),
            "deltas_differ": jumps,
            "gammas_differ": kinks,
            "note": _BUMPS_ONLY if bumps_only else _note(jumps, kinks),
        }
        return self.findings(horizon, proxy, details)

    def _announce_cost(self, factors: int, bumps_only: bool) -> None:
        # Each direction is bumped up and down, and may be differentiated too.
        paths = (2 if bumps_only else 3) * math.comb(factors + 1, 2) * self.fitting_inner
        if factors > _MANY_FACTORS and paths > _MANY_PATHS:
            message = (
                f"With {factors} risk factors, delta-gamma needs about {paths:,} inner paths. "
                "The method 'lsmc' needs far fewer."
            )
            warnings.warn(message, Notice, stacklevel=2)


def _differ(pathwise: Floats, bumped: Floats, size: float) -> bool:
    """Whether two estimates by draw disagree. A path with no derivative counts as disagreement."""
    if not np.isfinite(pathwise).all():
        return True
    gap = Moments.of(pathwise - bumped)
    return bool(np.any(np.abs(gap.mean) > np.maximum(_MATERIAL * size, _SIGNIFICANT * gap.se)))


def _per_unit(found: Derivatives, coordinates: Coordinates) -> dict[str, Any]:
    """Partial derivatives in the factors' own units, with standard errors; None where undefined."""
    chain = coordinates.whitening[list(coordinates.kept)]
    figures: dict[str, Any] = dict.fromkeys(("delta", "delta_se", "gamma", "gamma_se"))
    for name, draws in found._asdict().items():
        if np.isfinite(draws).all():
            moments = Moments.of(draws @ chain.T if name == "delta" else chain @ draws @ chain.T)
            figures |= {name: moments.mean.tolist(), f"{name}_se": moments.se.tolist()}
    return figures


def _note(jumps: bool, kinks: bool) -> str:
    if jumps:
        return (
            "Autodiff and bumps give different deltas, as they do if a payment jumps or the bump is "
            "large. Delta and gamma are those of the bumps."
        )
    if kinks:
        return (
            "Autodiff and bumps give the same deltas but different gammas, as they do if a guarantee "
            "or a management rule has a kink. Gamma is that of the bumps."
        )
    return "Autodiff and bumps agree."
