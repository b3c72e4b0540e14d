"""The stages of the command line. Each gives the object that --json prints."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from jaxesg.app import studies
from jaxesg.app.history_schema import HistorySection
from jaxesg.app.history_stage import estimate
from jaxesg.app.results import Result, flat
from jaxesg.app.run import Run
from jaxesg.app.run_file import RunFile
from jaxesg.calibration.fit import Fit
from jaxesg.calibration.sensitivity import Quoted, quote_sensitivities
from jaxesg.curves.smith_wilson import LONGEST_MATURITY, SmithWilson
from jaxesg.errors import InputError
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
    "estimate": "history",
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
    """Runs stages in turn. After `calibrate` or `estimate`, later ones use the new parameters."""

    file: RunFile
    folder: Path
    progress_bar: Callable[[str], AbstractContextManager[Progress]]

    def __post_init__(self) -> None:
        self.run = Run(self.file)
        self.fitted: set[str] = set()
        self.fits_jointly = False
        self.joint_report: Result | None = None

    def results(self, command: str) -> Iterator[tuple[str, Result]]:
        """The name and the result of each stage of a command."""
        stages = [command]
        if command == "run":
            stages = [s for s, section in _SECTIONS.items() if getattr(self.file.spec, section)]
            history = self.file.spec.history
            self.fits_jointly = history is not None and history.fits_swaptions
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
        if {"calibrate", "estimate"} & set(stages):
            self.file.require_writable(self.folder / "run.toml")
        if "calibrate" in stages:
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
        if self.fits_jointly:
            self._fit_rates_to_history_and_swaptions()
        calibration = self.run.calibrate(skipped=self.fitted)
        result = {name: self._fit_result(name, fit) for name, fit in calibration.fits.items()}
        self.fitted |= calibration.fits.keys()
        self._adopt(calibration.run)
        return result

    def _fit_result(self, name: str, fit: Fit) -> Result:
        summary = ("rmse", "rmse_relative", "rmse_bp", "converged", "steps", "bounds", "warnings")
        result = {key: getattr(fit, key) for key in summary if getattr(fit, key) is not None}
        by_parameter = {"parameters": fit.parameters}
        if errors := getattr(fit, "parameters_se", None):
            by_parameter["parameters_se"] = errors
        if self.file.spec.fits[name].sensitivities:
            try:
                to: Quoted = "volatilities" if name == "rates" else "prices"
                by_parameter["sensitivities"] = quote_sensitivities(fit, to)
            except InputError as error:
                result["warnings"] += (str(error),)  # the fit itself stands
        for kind, values in by_parameter.items():
            result[kind] = {key: value.tolist() for key, value in values.items()}
        instruments = self.run.quotes[name].instruments
        dropped = [row._asdict() | {"row": row.row + 1} for row in self.run.dropped.get(name, ())]
        return result | {
            "instruments": _instrument_rows(instruments, fit.model, fit.market),
            "dropped": dropped,
        }

    def _fit_rates_to_history_and_swaptions(self) -> None:
        """The indices' histories must wait, since their premia belong to the fitted parameters."""
        alone = HistorySection(rates=cast(HistorySection, self.file.spec.history).rates)
        changes, self.joint_report = estimate(self.file, self.run, alone)
        self.run = self.run.changed(changes)
        self.fitted.add("rates")

    def _estimate(self, _: Progress) -> Result:
        estimation = self.run.estimate(calibrated=self.fitted)
        self._adopt(estimation.run)
        report = estimation.report
        if (joint := self.joint_report) is not None:
            report["models"] |= joint["models"]
            report["warnings"] = list(dict.fromkeys(joint["warnings"] + report["warnings"]))
        return report

    def _adopt(self, run: Run) -> None:
        self.run = run
        run.save(self.folder / "run.toml")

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
