"""The keys of a run file's `capital` section. Each method takes its own, and ignores the others."""

from typing import Literal

from jaxesg.app.runfile.section import Section, Whole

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
