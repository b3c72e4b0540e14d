"""Running a convergence study: of the standard models, or of any cases."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jax import Array

from jaxesg.app.commands.convergence.pictures import write_pictures
from jaxesg.app.commands.convergence.result import SchemeOrders, Study
from jaxesg.curves.flat import FlatCurve
from jaxesg.errors import ParameterError, require_choice
from jaxesg.models.cir import CIR
from jaxesg.models.deterministic import DeterministicRates
from jaxesg.models.dsa import DSA
from jaxesg.models.economy import Economy
from jaxesg.models.five_factor import FiveFactor
from jaxesg.models.g2 import G2
from jaxesg.models.heston import Heston
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.dynamics import AbstractDynamics
from jaxesg.simulation.sde import Vector
from jaxesg.simulation.user_sde import SDE
from jaxesg.validation.convergence import Convergence, convergence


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
    """The standard models by name, each with the steps and paths that show its orders."""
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


def standard_study(
    folder: Path, progress: Progress | None = None, models: Sequence[str] | None = None, **options: Any
) -> Study:
    """The standard study, or some of its `models`.

    `options` are those of `convergence`, and replace each model's own. A model takes those of any
    `schemes` that it has.
    """
    cases = standard_cases()
    if models is not None:
        if not models:
            raise ParameterError("models", "must be a list of at least one model")
        for name in models:
            require_choice("models", name, cases)
        cases = {name: cases[name] for name in models}
    cases = {name: case._replace(options=case.options | options) for name, case in cases.items()}
    if options.get("schemes"):
        cases = _with_own_schemes(cases, options["schemes"])
    return study(cases, folder, progress)


def _with_own_schemes(cases: Mapping[str, Case], wanted: Sequence[str]) -> dict[str, Case]:
    offered = {name: case.dynamics.schemes for name, case in cases.items()}
    for scheme in wanted:
        require_choice("schemes", scheme, dict.fromkeys(s for own in offered.values() for s in own))
    return {
        name: case._replace(options=case.options | {"schemes": own})
        for name, case in cases.items()
        if (own := [scheme for scheme in wanted if scheme in offered[name]])
    }


def study(cases: Mapping[str, Case], folder: Path, progress: Progress | None = None) -> Study:
    """Measure each case's orders, and draw the pictures in `folder`."""
    results: dict[str, dict[str, Convergence]] = {}

    def report(done: int, total: int) -> None:
        if progress is not None:
            progress(100 * len(results) + 100 * done // total, 100 * len(cases))

    for name, case in cases.items():
        results[name] = convergence(case.dynamics, **case.options, progress=report)
    rows = [SchemeOrders.of(model, *each) for model, own in results.items() for each in own.items()]
    remarks = [f"{name}: {case.remark}" for name, case in cases.items() if case.remark]
    return Study(rows, remarks, write_pictures(rows, folder))
