"""The stage `estimate`: parameters from the histories that `[history]` names."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxesg.app.results import Result
from jaxesg.app.run import Run
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.history import IndexHistory, RatesHistory
from jaxesg.app.runfile.history_inputs import Histories
from jaxesg.app.runfile.history_series import Curves, Dates, IndexSeries, years
from jaxesg.calibration.history.components import principal_components
from jaxesg.calibration.history.correlations import OwnDrivers, estimate_correlation
from jaxesg.calibration.history.doubts import doubts, drifting_factors
from jaxesg.calibration.history.indices import estimate_black_scholes, estimate_heston_premia
from jaxesg.calibration.history.rates import estimate_rates
from jaxesg.calibration.history.series import Estimates
from jaxesg.errors import InputError, ParameterError
from jaxesg.models.economy import Economy
from jaxesg.models.gaussian_rates import AbstractGaussianRates
from jaxesg.models.heston import Heston
from jaxesg.numerics.checks import Floats

_COMPONENTS = 3
_SET_BY_EQUILIBRIUM = ("risk_premium", "lambda_r", "lambda_x", "lambda_y")


def estimate(
    histories: Histories, run: Run, calibrated: Collection[str] = (), skipped: Collection[str] = ()
) -> tuple[dict[str, object], Result]:
    """The estimates as changes to the run file, by dotted key, and the object that --json prints.

    The models named in `calibrated` are fitted to quotes, so only their risk premia change. Those in
    `skipped` are left for another call; the Gaussian ones must be estimated together.
    """
    file, section = histories.file, histories.section
    stage = _Stage(file, run, cast(Economy, run.economy), calibrated)
    models = {}
    for name in (name for name in histories.names if name not in skipped):
        with file.blaming(f"history.{name}"):
            if name in histories.indices:
                models[name] = stage.index(name, section.indices[name], histories.indices[name])
            elif section.rates and histories.curves:
                models[name] = stage.rates(section.rates, histories.curves)
    correlation = None
    if histories.shared is not None and stage.paths:
        refitted = "rates" in file.spec.fits and not ("rates" in calibrated or section.fits_swaptions)
        with file.blaming("history"):
            correlation = stage.correlation(histories.shared, refitted)
    else:
        stage.repeat_rho()
    return stage.changes, {"models": models, "correlation": correlation, "warnings": stage.warnings}


@dataclass
class _Stage:
    file: RunFile
    run: Run
    economy: Economy
    calibrated: Collection[str]
    changes: dict[str, object] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # For each Gaussian model: dates, the running sums of its drivers' shocks, and the drivers.
    paths: dict[str, tuple[Dates, Floats, OwnDrivers]] = field(default_factory=dict)

    def rates(self, section: RatesHistory, curves: Curves) -> Result:
        """The principal components, and the filter's estimates."""
        quotes = None
        if section.swaption_weight is not None and "rates" not in self.calibrated:
            quotes = self.run.quotes["rates"]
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
        if isinstance(model, AbstractGaussianRates):
            loadings = np.asarray(model.driver_loadings())
            of_yields = np.asarray(jax.vmap(model.factor_bond)(jnp.asarray(curves.maturities))[1])
            drivers = OwnDrivers(loadings @ loadings.T, of_yields, np.asarray(model.factors()[1]))
            self.paths["rates"] = curves.dates, fit.shocks.cumsum(axis=0), drivers
        self.warnings += doubts(model, fit)
        recorded = self._recorded("rates", curves.dates, fit)
        if drifting := drifting_factors(fit):
            for key in [key for key in self.changes if key.startswith("rates.lambda")]:
                del self.changes[key]
            self.warnings.append(
                f"the shocks of factor {drifting[0]} do not average zero, so the model misses "
                "this history: the rates' premia are only reported, and the file's own are kept"
            )
            kept = self.economy.rates.parameters()
            if "kappa" in fit.parameters and np.any(fit.parameters["kappa"] <= kept["lambda1"]):
                self.warnings.append(
                    "the estimated kappa is not above the file's lambda1, so there is no mean "
                    "reversion under the real-world measure: lower lambda1"
                )
        in_bp = {"noise": fit.measurement.parameters["noise"], "rmse": fit.rmse, "bias": fit.bias}
        in_bp |= {"noise_se": fit.measurement.standard_errors["noise"], "forecast": fit.forecast_rmse}
        errors = components.share_errors
        return recorded | {
            "intervals": {name: ends.tolist() for name, ends in fit.intervals.items()},
            "shift": fit.measurement.parameters["shift"].item(),
            "shift_se": fit.measurement.standard_errors["shift"].item(),
            "log_likelihood": fit.log_likelihood,
            "swaption_rmse": fit.swaption_rmse,
            "converged": fit.converged,
            "bounds": list(fit.bounds),
            "maturities": [
                {"maturity": float(term)} | {f"{key}_bp": 1e4 * float(v[n]) for key, v in in_bp.items()}
                for n, term in enumerate(curves.maturities)
            ],
            "components": {
                "of": section.components,
                "maturities": components.maturities.tolist(),
                "shares": components.shares[:_COMPONENTS].tolist(),
                "shares_se": None if errors is None else errors[:_COMPONENTS].tolist(),
                "volatilities": components.volatilities[:_COMPONENTS].tolist(),
                "loadings": components.loadings[:_COMPONENTS].tolist(),
            },
        }

    def index(self, name: str, section: IndexHistory, series: IndexSeries) -> Result:
        """Heston's prices of risk, or Black-Scholes's volatility and risk premium."""
        model, times, returns = self.economy.indices[name], years(series.dates), series.returns
        if isinstance(model, Heston) and series.variances is not None:
            premia = estimate_heston_premia(model, times, returns, series.variances)
            return self._recorded(name, series.dates, premia) | {"real_world": _plain(premia.real_world)}
        fit = estimate_black_scholes(times, returns)
        try:
            model.with_parameters(fit.parameters)
        except ParameterError as error:
            raise InputError(f"the estimates are unusable ({error}): check the levels") from None
        if section.premia_only or name in self.calibrated:
            del fit.parameters["sigma"], fit.standard_errors["sigma"]
        single = OwnDrivers(np.eye(1), np.eye(1), np.ones(1))
        self.paths[name] = series.dates, np.append(0.0, returns.cumsum())[:, None], single
        return self._recorded(name, series.dates, fit)

    def correlation(self, shared: Dates, rates_to_be_refitted: bool) -> Result:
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
        return _window(shared) | {
            "drivers": drivers,
            "matrix": matrix.tolist(),
            "matrix_se": fit.standard_errors["matrix"].tolist(),
        }

    def repeat_rho(self) -> None:
        """Keep the file's own correlation matrix in step with a new rho of G2++."""
        given = self.file.spec.correlation
        if given and "rates.rho" in self.changes and {"rates.x", "rates.y"} <= set(given.drivers):
            x, y = given.drivers.index("rates.x"), given.drivers.index("rates.y")
            matrix = np.array(given.matrix)
            matrix[x, y] = matrix[y, x] = self.changes["rates.rho"]
            self.changes["correlation.matrix"] = matrix.tolist()

    def _recorded(self, name: str, dates: Dates, fit: Estimates) -> Result:
        """Note a model's changes, and begin its result."""
        prefix = name if name == "rates" else f"indices.{name}"
        for key, value in fit.parameters.items():
            if self.file.spec.equilibrium is not None and key in _SET_BY_EQUILIBRIUM:
                self.warnings.append(f"{prefix}.{key} is only reported, since [equilibrium] sets it")
            else:
                self.changes[f"{prefix}.{key}"] = value.tolist()
        return _window(dates) | _plain(fit)


def _window(dates: Dates) -> Result:
    return {"start": str(dates[0]), "end": str(dates[-1]), "dates": len(dates)}


def _plain(fit: Estimates) -> Result:
    return {
        "parameters": {key: value.tolist() for key, value in fit.parameters.items()},
        "standard_errors": {key: value.tolist() for key, value in fit.standard_errors.items()},
    }
