"""The stages of the command line. Each gives the object that --json prints."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from jaxesg.app import studies
from jaxesg.app.results import Result, flat
from jaxesg.app.run import Run
from jaxesg.app.run_file import RunFile
from jaxesg.curves.smith_wilson import LONGEST_MATURITY, SmithWilson
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.index_options import IndexOptions
from jaxesg.pricing.instrument import AbstractInstruments
from jaxesg.pricing.swaptions import Swaptions, approximation_warnings
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.engine import make_plan

# The section whose presence makes `run` take each stage.
_SECTIONS = {
    "curve": "curve",
    "price": "fits",
    "calibrate": "fits",
    "simulate": "scenarios",
    "validate": "scenarios",
    "moments": "moments",
    "pension": "pension",
    "claims": "claims",
    "value": "insurer",
    "scr": "capital",
    "convergence": "convergence",
}


@dataclass
class Pipeline:
    """Runs stages in turn. After `calibrate`, later ones use the fitted parameters."""

    file: RunFile
    folder: Path
    progress_bar: Callable[[str], AbstractContextManager[Progress]]

    def __post_init__(self) -> None:
        self.run = Run(self.file)

    def results(self, command: str) -> Iterator[tuple[str, Result]]:
        """The name and the result of each stage of a command."""
        stages = [command]
        if command == "run":
            stages = [s for s, section in _SECTIONS.items() if getattr(self.file.spec, section)]
        self._read_inputs(stages)
        for stage in stages:
            with self.progress_bar(stage) as progress:
                result = getattr(self, f"_{stage}")(progress)
            yield stage, result

    def _read_inputs(self, stages: list[str]) -> None:
        """Meet any bad input now, not after a minute of work."""
        if self.file.spec.rates or self.file.spec.economy:
            _ = self.run.economy
        if {"simulate", "validate", "pension", "claims", "value", "scr"} & set(stages):
            with self.file.blaming("scenarios"):
                make_plan(self.run.economy, self.run.settings)
        if "calibrate" in stages:
            self.file.require_writable(self.folder / "run.toml")
            _ = self.run.quotes
        if {"value", "scr"} & set(stages):
            _ = self.run.insurer

    def _curve(self, _: Progress) -> Result:
        curve, years = self.run.curve, np.arange(1, LONGEST_MATURITY + 1)
        return {
            "alpha": curve.alpha.item() if isinstance(curve, SmithWilson) else None,
            "spot": curve.spot(years).tolist(),
            "discount": curve.discount(years).tolist(),
            "forward": curve.forward(years).tolist(),
        }

    def _price(self, _: Progress) -> Result:
        result: Result = {"swaptions": [], "options": [], "warnings": []}
        for name, model in self.run.price().items():
            quotes = self.run.quotes[name]
            rows = _instrument_rows(quotes.instruments, model, np.asarray(quotes.prices))
            result["swaptions" if name == "rates" else "options"] += rows
            if isinstance(quotes.instruments, Swaptions):
                result["warnings"] += approximation_warnings(
                    cast(Economy, self.run.economy), quotes.instruments
                )
        return result

    def _calibrate(self, _: Progress) -> Result:
        calibration = self.run.calibrate()
        result = {}
        for name, fit in calibration.fits.items():
            summary = ("rmse", "rmse_relative", "rmse_bp", "converged", "steps", "bounds", "warnings")
            instruments = self.run.quotes[name].instruments
            result[name] = {
                "parameters": {key: value.tolist() for key, value in fit.parameters.items()},
                **{key: getattr(fit, key) for key in summary if getattr(fit, key) is not None},
                "instruments": _instrument_rows(instruments, fit.model, fit.market),
            }
        self.run = calibration.run
        self.run.save(self.folder / "run.toml")
        return result

    def _simulate(self, progress: Progress) -> Result:
        path = self.folder / "scenarios.parquet"
        paths = self.run.write_scenarios(path, progress)
        settings = self.run.settings
        return {
            "paths": paths,
            "file": str(path),
            "measure": settings.measure,
            "years": settings.years,
            "steps_per_year": settings.steps_per_year,
        }

    def _validate(self, progress: Progress) -> Result:
        return asdict(self.run.validate(progress))

    def _moments(self, _: Progress) -> Result:
        return studies.moments(self.file, self.run)

    def _pension(self, progress: Progress) -> Result:
        return studies.pension(self.file, self.run, progress)

    def _claims(self, progress: Progress) -> Result:
        return studies.claims(self.file, self.run, progress)

    def _convergence(self, progress: Progress) -> Result:
        return studies.convergence(self.file, self.run, self.folder, progress)

    def _value(self, progress: Progress) -> Result:
        valuation = self.run.value(progress)
        return flat(vars(valuation)) | {"mcev": asdict(valuation.embedded_value)}

    def _scr(self, progress: Progress) -> Result:
        capital = self.run.scr(progress)
        return flat(vars(capital)) | {"outer": len(capital.own_funds_in_one_year)}


def _instrument_rows(instruments: AbstractInstruments, model: Floats, market: Floats) -> list[Result]:
    columns: dict[str, Any] = {}
    if isinstance(instruments, Swaptions):
        columns = {"expiry": instruments.expiry, "tenor": instruments.tenor}
    elif isinstance(instruments, IndexOptions):
        columns = {
            "index": [instruments.index] * len(instruments),
            "type": ["call" if call else "put" for call in instruments.call.tolist()],
            "strike": instruments.strike.tolist(),
            "maturity": instruments.expiry,
        }
    columns |= {"model": model.tolist(), "market": market.tolist(), "error": (model - market).tolist()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
