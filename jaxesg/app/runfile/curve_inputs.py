"""A run's curve as a differentiable function of the numbers that the run file builds it from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from jaxesg.app.runfile.build_curve import curve_from_quotes
from jaxesg.app.runfile.file import RunFile
from jaxesg.curves.base import AbstractCurve
from jaxesg.curves.flat import FlatCurve
from jaxesg.curves.shocked import ShockedCurve
from jaxesg.curves.smith_wilson import SmithWilson
from jaxesg.curves.svensson import Svensson
from jaxesg.io.curve_quotes import read_curve
from jaxesg.numerics.checks import Floats


@dataclass(frozen=True, eq=False)
class CurveInputs:
    """`build` gives the curve from `values`: its quotes under `rates`, and its parameters by name."""

    maturities: Floats
    values: dict[str, Any]
    build: Callable[[dict[str, Array]], AbstractCurve]


def curve_inputs(file: RunFile, curve: AbstractCurve) -> CurveInputs:
    """The inputs of `curve`. A published curve has none, and a Svensson fit its parameters."""
    section, none = file.spec.curve, np.zeros(0)
    if section is None:
        return CurveInputs(none, {}, lambda _: curve)
    if isinstance(curve, ShockedCurve):
        basic = curve_inputs(file, curve.curve)
        return CurveInputs(
            basic.maturities,
            basic.values,
            lambda values: eqx.tree_at(lambda shocked: shocked.curve, curve, basic.build(values)),
        )
    if isinstance(curve, FlatCurve | Svensson):
        return CurveInputs(none, dict(vars(curve)), lambda values: type(curve)(**values))
    if section.eiopa is not None:
        return CurveInputs(none, {}, lambda _: curve)

    path, layout = file.table(f"curve.{section.source}", section)
    maturities, rates = read_curve(path, section.source, lambda *read: read, section.unit, layout)
    given: dict[str, Any] = {"rates": rates}
    held = {}
    if isinstance(curve, SmithWilson):
        given["ufr"], held["alpha"] = curve.ufr, curve.alpha
    return CurveInputs(
        maturities, given, lambda values: curve_from_quotes(section, maturities, **values, **held)
    )
