"""Estimating the models from their histories, and the changes that this makes to the run file."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from jaxesg.app.commands.estimate import result
from jaxesg.app.inputs import RunInputs, composed, quoted_market, recording_origins
from jaxesg.app.runfile.history import Histories
from jaxesg.app.runfile.history_series import Curves, IndexHistory, IndexSeries, RatesHistory
from jaxesg.calibration.history.clock import Dates, years
from jaxesg.calibration.history.components import principal_components
from jaxesg.calibration.history.correlations import OwnDrivers, estimate_correlation
from jaxesg.calibration.history.diagnostics import drifting_factors, index_warnings, rates_warnings
from jaxesg.calibration.history.indices import estimate_index
from jaxesg.calibration.history.rates import estimate_rates, own_drivers
from jaxesg.errors import OfPremia
from jaxesg.models.descriptions import Estimates
from jaxesg.models.economy import Economy
from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate

_COMPONENTS = 3


@recording_origins
def estimate(
    histories: Histories,
    inputs: RunInputs,
    calibrated: Collection[str] = (),
    skipped: Collection[str] = (),
) -> tuple[dict[str, object], result.HistoryEstimates]:
    """The estimates as changes to the run file, by dotted key, and in full.

    The models named in `calibrated` are fitted to quotes, so only their risk premia change. Those in
    `skipped` are left for another call; the Gaussian ones must be estimated together.
    """
    file, section = inputs.file, histories.section
    estimator = _Estimator(inputs, composed(inputs), calibrated)
    models: dict[str, result.ModelEstimates] = {}
    for name in (name for name in histories.names if name not in skipped):
        with file.blaming(f"history.{name}"):
            if name in histories.indices:
                models[name] = estimator.index(name, section.indices[name], histories.indices[name])
            elif section.rates and histories.curves:
                models[name] = estimator.rates(section.rates, histories.curves)
    correlation = None
    if histories.shared is not None and estimator.paths:
        refitted = "rates" in file.spec.fits and not ("rates" in calibrated or section.fits_swaptions)
        with file.blaming("history"):
            correlation = estimator.correlation(histories.shared, refitted)
    else:
        estimator.repeat_rho()
    return estimator.changes, result.HistoryEstimates(models, correlation, estimator.warnings)


@dataclass
class _Estimator:
    inputs: RunInputs
    economy: Economy
    calibrated: Collection[str]
    changes: dict[str, object] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # For each Gaussian model: dates, the running sums of its drivers' shocks, and the drivers.
    paths: dict[str, tuple[Dates, Floats, OwnDrivers]] = field(default_factory=dict)

    def rates(self, section: RatesHistory, curves: Curves) -> result.RatesFilter:
        """The principal components, and the filter's estimates."""
        quotes = None
        if section.swaption_weight is not None and "rates" not in self.calibrated:
            quotes = self.inputs.quotes["rates"]
            self.warnings += quoted_market(self.inputs).warnings("rates", self.economy)
        history = years(curves.dates), curves.maturities, curves.yields
        components = principal_components(*history, levels=section.components == "levels")
        fit = estimate_rates(
            self.economy.rates,
            *history,
            premia_only=section.premia_only or "rates" in self.calibrated,
            swaptions=quotes,
            swaption_weight=None if quotes is None else section.swaption_weight,
            **section.given("shift", "least_noise", "feller"),
        )
        model = self.economy.rates.with_parameters(fit.parameters)
        if drivers := own_drivers(model, curves.maturities):
            self.paths["rates"] = curves.dates, fit.shocks.cumsum(axis=0), drivers
        self.warnings += rates_warnings(model, fit, curves.maturities, section.largest_volatility)
        self._adopt("rates", fit)
        if drifting := drifting_factors(fit):
            self._keep_the_files_premia(fit, drifting[0])
        measured, se = fit.measurement.parameters, fit.measurement.standard_errors
        in_bp = 1e4 * np.array([measured["noise"], fit.rmse, fit.bias, se["noise"], fit.forecast_rmse])
        first, errors = slice(_COMPONENTS), components.share_errors
        return result.RatesFilter(
            _window(curves.dates),
            fit,
            real_world=None,
            intervals=fit.intervals,
            shift=Estimate(measured["shift"].item(), se["shift"].item()),
            fit=fit,
            maturities=[result.YieldErrors(*row) for row in np.vstack([curves.maturities, in_bp]).T],
            components=result.LeadingComponents(
                section.components,
                components.maturities,
                components.shares[first],
                None if errors is None else errors[first],
                components.volatilities[first],
                components.loadings[first],
            ),
        )

    def index(self, name: str, section: IndexHistory, series: IndexSeries) -> result.ModelEstimates:
        """Whatever the index's own estimator gives, or only its risk premia."""
        model = self.economy.indices[name]
        fit = estimate_index(model, years(series.dates), series.returns, series.variances)
        if section.premia_only or name in self.calibrated:
            for key in fit.parameters.keys() - model.premia:
                del fit.parameters[key], fit.standard_errors[key]
        if series.variances is None:
            single = OwnDrivers(np.eye(1), np.eye(1), np.ones(1))
            self.paths[name] = series.dates, np.append(0.0, series.returns.cumsum())[:, None], single
        self.warnings += index_warnings(name, *series, section.largest_volatility)
        self._adopt(name, fit)
        return result.ModelEstimates(_window(series.dates), fit, fit.real_world)

    def correlation(self, shared: Dates, rates_to_be_refitted: bool) -> result.DriverCorrelations:
        """The correlations of the Gaussian models' drivers, on the dates that they share."""
        names = [name for name in self.economy.models if name in self.paths]
        drivers = [label for name in names for label in self.economy.models[name].driver_labels(name)]
        dates, sums, own = zip(*(self.paths[name] for name in names), strict=True)
        path = np.hstack([s[np.isin(d, shared)] for d, s in zip(dates, sums, strict=True)])
        fit = estimate_correlation(years(shared), np.diff(path, axis=0), own)
        matrix = fit.parameters["matrix"]
        # A matrix that names both of G2++'s drivers repeats its rho, which the coming fit will change.
        kept = [
            n for n, driver in enumerate(drivers) if not (rates_to_be_refitted and driver == "rates.y")
        ]
        self.changes["correlation.drivers"] = [drivers[n] for n in kept]
        self.changes["correlation.matrix"] = matrix[np.ix_(kept, kept)].tolist()
        return result.DriverCorrelations(_window(shared), drivers, matrix, fit.standard_errors["matrix"])

    def repeat_rho(self) -> None:
        """Keep the file's own correlation matrix in step with a new rho of G2++."""
        given = self.inputs.file.spec.correlation
        if given and "rates.rho" in self.changes and {"rates.x", "rates.y"} <= set(given.drivers):
            x, y = given.drivers.index("rates.x"), given.drivers.index("rates.y")
            matrix = np.array(given.matrix)
            matrix[x, y] = matrix[y, x] = self.changes["rates.rho"]
            self.changes["correlation.matrix"] = matrix.tolist()

    def _keep_the_files_premia(self, fit: Estimates, drifting_factor: int) -> None:
        rates = self.economy.rates
        for premium in rates.premia:
            self.changes.pop(f"rates.{premium}", None)
        if any(key.startswith("rates.") for key in self._derived):
            return
        found = [
            f"the shocks of the rates' factor {drifting_factor} do not average zero, so the model "
            "misses this history: the rates' premia are only reported, and the file's own are kept"
        ]
        adopted = {key: value for key, value in fit.parameters.items() if key not in rates.premia}
        if adopted and not rates.with_parameters(adopted).reverts_in_real_world():
            found.append(
                "the rates' estimated kappa is not above the file's lambda1, so there is no mean "
                "reversion under the real-world measure: lower lambda1"
            )
        self.warnings += map(OfPremia, found)

    @property
    def _derived(self) -> set[str]:
        """The dotted keys of the risk premia that another section sets."""
        tables = self.inputs.file.spec.derived_premia()
        return {f"{table}.{key}" for table, _, keys in tables for key in keys}

    def _adopt(self, name: str, fit: Estimates) -> None:
        prefix = name if name == "rates" else f"indices.{name}"
        source = self.inputs.file.spec.premia_source
        for key, value in fit.parameters.items():
            if f"{prefix}.{key}" in self._derived:
                self.warnings.append(
                    OfPremia(f"{prefix}.{key} is only reported, since {source} sets it")
                )
            else:
                self.changes[f"{prefix}.{key}"] = value.tolist()


def _window(dates: Dates) -> result.Window:
    return result.Window(str(dates[0]), str(dates[-1]), len(dates))
