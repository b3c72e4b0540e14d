"""The `[capital]` section. Each method takes its own keys, and ignores the others."""

from dataclasses import fields
from typing import Literal

from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.section import (
    Section,
    Whole,
)
from jaxesg.capital.choice import METHODS
from jaxesg.capital.method import AbstractMethod

_MULTIPLIED_KEYS = (
    ("outer", "inner"),
    ("validation_points", "inner"),
    ("fitting_points", "fitting_inner"),
)


MethodName = Literal["nested", "adaptive", "mlmc", "lsmc", "curve-fit", "delta-gamma", "replicating"]


class CapitalSection(Section):
    method: MethodName = "nested"
    outer: Whole = 10_000
    inner: Whole = 256
    confidence: float = 0.995
    explain: bool = True
    compare: list[MethodName] | None = None

    budget: Whole | None = None
    jackknife: bool | None = None
    tolerance: float | None = None
    max_inner_paths: Whole | None = None
    coarsest_inner: Whole | None = None

    validation_points: Whole | None = None
    fitting_points: Whole | None = None
    fitting_inner: Whole | None = None
    degree: Whole | None = None
    criterion: str | None = None
    bump: float | None = None

    asset_pool: list[str] | None = None
    calibration_sets: str | None = None
    sensitivity_sets: list[str] | None = None
    set_paths: Whole | None = None
    matching: str | None = None
    price_constraints: list[str] | None = None
    asset_selection: str | None = None
    most_assets: Whole | None = None
    size_criterion: str | None = None


def capital_method(file: Document, section: CapitalSection) -> AbstractMethod:
    """How to compute the SCR."""
    kind = METHODS[section.method]
    keys = section.given(*(field.name for field in fields(kind)))
    keys |= {key: tuple(value) for key, value in keys.items() if isinstance(value, list)}
    with file.blaming("capital"):
        method = kind(**keys)
    for sizes in _MULTIPLIED_KEYS:
        if section.method == "nested" or "outer" not in sizes:
            file.require_within_limit("capital", **{key: getattr(method, key, 1) for key in sizes})
    return method
