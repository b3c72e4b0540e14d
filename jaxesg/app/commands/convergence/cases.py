"""The models of the standard convergence study, each with the steps and paths that show its orders."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jax import Array

from jaxesg.curves.flat import FlatCurve
from jaxesg.models.cir import CIR
from jaxesg.models.deterministic import DeterministicRates
from jaxesg.models.dsa import DSA
from jaxesg.models.economy import Economy
from jaxesg.models.five_factor import FiveFactor
from jaxesg.models.g2 import G2
from jaxesg.models.heston import Heston
from jaxesg.simulation.dynamics import AbstractDynamics
from jaxesg.simulation.sde import Vector
from jaxesg.simulation.user_sde import SDE


class Case(NamedTuple):
    """A model, and the keyword arguments of `convergence` for it."""

    dynamics: AbstractDynamics
    options: dict[str, Any]
    remark: str = ""


def _growth(time: Array, x: Vector, parameters: dict[str, Array]) -> Sequence[Array]:
    return [parameters["mu"] * x[0]]


def _shocks(time: Array, x: Vector, parameters: dict[str, Array]) -> Sequence[Sequence[Array]]:
    return [[parameters["sigma"] * x[0]]]


def _price(state: Array) -> dict[str, Array]:
    return {"price": state[0]}


def standard_cases() -> dict[str, Case]:
    """The cases by name."""
    curve = FlatCurve(0.02)
    # A large drift lifts the second-order bias clear of the noise.
    gbm = SDE(_growth, _shocks, [1.0], {"mu": 0.5, "sigma": 0.5})
    # Both square-root processes meet Feller's condition, without which no order is to be expected.
    cir = CIR(curve, kappa=0.5, theta=0.04, sigma=0.12, x0=0.02)
    heston = Heston(spot=100.0, v0=0.04, kappa=2.0, theta=0.04, sigma=0.3, rho=-0.7)
    # The other three have their papers' parameters.
    g2 = G2(curve, a=0.5675, sigma=0.026, b=0.0291, eta=0.0086, rho=-0.75)
    dsa = DSA(
        spot=100.0,
        sigma_s=0.14,
        x0=0.0391,
        alpha=0.1,
        xi=0.0391,
        sigma_x=0.005,
        r0=0.0286,
        kappa=0.25,
        theta=0.0286,
        sigma_r=0.015,
        lambda_r=-0.25,
    )
    yearly = {"years": 2, "steps_per_year": 1}
    return {
        "gbm": Case(gbm, {"payoff": _price, "paths": 1_000_000}),
        "cir": Case(Economy(cir), yearly | {"paths": 200_000}),
        "heston": Case(
            Economy(DeterministicRates(curve), {"equity": heston}),
            {"steps_per_year": 2, "paths": 400_000},
            "'exact' is exact for the variance only; the index's step approximates its integral",
        ),
        "g2": Case(Economy(g2), yearly),
        "dsa": Case(dsa, yearly | {"measure": "real-world", "paths": 200_000}),
        "five-factor": Case(
            FiveFactor(**FiveFactor.paper_parameters),
            {"steps_per_year": 1, "measure": "real-world"},
        ),
    }
