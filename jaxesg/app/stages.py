"""The stages of the command line. Each gives the object that --json prints."""

from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from jaxesg.app import capital_stage, studies
from jaxesg.app.flat_fields import flat
from jaxesg.app.history_stage import estimate
from jaxesg.app.results import Result
from jaxesg.app.run import Run
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.history_inputs import Histories
from jaxesg.app.scenario_sets import stress_verdicts
from jaxesg.app.sensitivity_stage import sensitivities
from jaxesg.app.simulate_stage import check_output, layouts
from jaxesg.calibration.fit import Fit
from jaxesg.calibration.sensitivity import Quoted, quote_sensitivities
from jaxesg.curves.smith_wilson import LONGEST_MATURITY, SmithWilson
from jaxesg.errors import InputError
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.index_options import IndexOptions
from jaxesg.pricing.instrument import AbstractInstruments
from jaxesg.pricing.swaptions import Swaptions, approximation_warnings
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import Progress
from jaxesg.simulation.engine import make_plan
from jaxesg.validation.volatilities import volatilities

# The section whose presence makes `run` take each stage.
_SECTIONS = {
    "curve": "curve",
    "price": "fits",
    "calibrate": "fits",
    "estimate": "history",
    "simulate": "scenarios",
    "validate": "validated",
    "moments": "moments",
    "pension": "pension",
    "claims": "claims",
    "value": "insurer",
    "sensitivities": "sensitivities",
    "scr": "capital",
    "convergence": "convergence",
}
_OF_THE_INSURER = {"value", "sensitivities", "scr", "compare"}


@dataclass
class Pipeline:
    """Runs stages in turn. After `calibrate` or `estimate`, later ones use the new parameters."""

    file: RunFile
    folder: Path
    progress_bar: Callable[[str], AbstractContextManager[Progress]]

    def __post_init__(self) -> None:
        self.run = Run(self.file)
        self.fits: dict[str, Fit] = {}
        self.histories: Histories | None = None
        self.early_estimates: Result | None = None

    @staticmethod
    def offers(command: str) -> bool:
        """Whether there is such a command."""
        return command in ("run", *_SECTIONS, *_OF_THE_INSURER)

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
        if {"simulate", "validate"} & set(stages) and self.file.spec.stresses:
            _ = self.run.stresses
        simulating = {"simulate", "pension", "claims", *_OF_THE_INSURER} & set(stages)
        if simulating or ("validate" in stages and not self.file.spec.stored_set):
            with self.file.blaming("scenarios"):
                make_plan(self.run.economy, self.run.settings)
        if "simulate" in stages:
            check_output(self.file, self.run, layouts(self.file))
        if {"calibrate", "estimate"} & set(stages):
            self.file.require_writable(self.folder / "run.toml")
        if "calibrate" in stages:
            _ = self.run.quotes
        if "estimate" in stages:
            self.histories = self.run.histories
        if _OF_THE_INSURER & set(stages):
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
            if not quotes.instruments.has_formula(cast(Economy, self.run.economy)):
                result["warnings"].append(
                    f"options on '{name}' have no formula while it is correlated with these rates, "
                    f"so they were priced by simulation, on {self.run.settings.paths:,} paths"
                )
            if isinstance(quotes.instruments, Swaptions):
                result["warnings"] += approximation_warnings(
                    cast(Economy, self.run.economy), quotes.instruments
                )
        return result

    def _calibrate(self, _: Progress) -> Result:
        if (histories := self.histories) is None:
            return self._fit()
        # History may move the rates and the correlations, on which the prices of index options
        # depend, so those are fitted after it. Heston's premia in turn belong to that fit.
        quoted = self.file.spec.fits.keys()
        joint = {"rates"} if histories.section.fits_swaptions else set()
        result = self._fit(skipped=(quoted - {"rates"}) | joint)
        changes, self.early_estimates = estimate(histories, self.run, quoted - joint, histories.hestons)
        self.run = self.run.changed(changes)
        return result | self._fit(skipped={"rates"})

    def _fit(self, skipped: Collection[str] = ()) -> Result:
        calibration = self.run.calibrate(skipped)
        result = {name: self._fit_result(name, fit) for name, fit in calibration.fits.items()}
        self.fits |= calibration.fits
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
        quotes = self.run.quotes[name]
        rows = _instrument_rows(quotes.instruments, fit.model, fit.market)
        implied = volatilities(fit.economy, quotes, fit.model, Estimate(fit.model, 0 * fit.model))
        for row, one in zip(rows, implied, strict=True):
            row |= {"model_volatility": one.model, "market_volatility": one.market}
        dropped = [quote._asdict() for quote in self.run.dropped[name]]
        if name != "rates":
            dropped = [quote | {"row": quote["row"] + 1} for quote in dropped]
        return result | {"vol_type": quotes.vol_type, "instruments": rows, "dropped": dropped}

    def _estimate(self, _: Progress) -> Result:
        histories, early = self.histories or self.run.histories, self.early_estimates
        changes, report = estimate(histories, self.run, skipped=early["models"] if early else ())
        self._adopt(self.run.changed(changes))
        if early is None:
            return report
        models, warnings = early["models"] | report["models"], early["warnings"] + report["warnings"]
        return early | {"models": models, "warnings": warnings}

    def _adopt(self, run: Run) -> None:
        self.run = run
        run.save(self.folder / "run.toml")

    def _simulate(self, progress: Progress) -> Result:
        return self.run.write_files(self.folder, progress)

    def _validate(self, progress: Progress) -> Result:
        return asdict(self.run.validate(progress)) | stress_verdicts(
            self.run.validate_stresses(progress)
        )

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

    def _sensitivities(self, progress: Progress) -> Result:
        return sensitivities(self.file, self.run, progress, self.fits or None)

    def _scr(self, progress: Progress) -> Result:
        return capital_stage.requirement(self.file, self.run, progress)

    def _compare(self, progress: Progress) -> Result:
        return capital_stage.comparison(self.file, self.run, progress)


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
