"""The histories of a run, read and checked against its models before any fit starts."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.history import HistorySection, RatesHistory
from jaxesg.app.runfile.history_series import Curves, Dates, IndexSeries, read_curves, read_index
from jaxesg.calibration.history.rates import require_estimable
from jaxesg.calibration.history.series import FEWEST_DATES
from jaxesg.errors import ParameterError, suggestion
from jaxesg.models.economy import Economy
from jaxesg.models.gaussian_rates import AbstractGaussianRates
from jaxesg.models.heston import Heston
from jaxesg.simulation.market import AbstractEconomy

_NOT_IN_A_JOINT_FIT = ("fixed", "weights", "sensitivities", "by_simulation")


@dataclass(frozen=True)
class Histories:
    """Every series that `[history]` names. `shared` are the dates for correlations, if any are due."""

    file: RunFile
    section: HistorySection
    curves: Curves | None
    indices: dict[str, IndexSeries]
    shared: Dates | None

    @staticmethod
    def read(file: RunFile, economy: AbstractEconomy, section: HistorySection) -> "Histories":
        """Read every file, and refuse what no fit could mend."""
        if not isinstance(economy, Economy):
            raise file.error("[history]", "needs [rates] and [indices], not a whole [economy]")
        for name in sorted(section.indices.keys() - economy.indices.keys()):
            advice = suggestion(name, economy.models)
            raise file.error(f"history.{name}", f"is not a model of this run: {advice}")
        curves, indices, gaussian = None, {}, {}
        if section.rates:
            with file.blaming("history.rates"):
                curves = read_curves(file, section.rates)
                require_estimable(economy.rates, curves.maturities)
                _check_joint_fit(file, section.rates)
            if isinstance(economy.rates, AbstractGaussianRates):
                gaussian["rates"] = curves.dates
        for name, table in section.indices.items():
            with file.blaming(f"history.{name}"):
                series = indices[name] = read_index(file, name, table, curves)
                heston = isinstance(economy.indices[name], Heston)
                if heston and series.variances is None:
                    raise ParameterError("volatilities", "is missing: heston needs a volatility index")
                if not heston and series.variances is not None:
                    raise ParameterError("volatilities", "applies only to a heston index")
            if not heston:
                gaussian[name] = series.dates
        shared = None
        if section.correlate and len(gaussian) > 1:
            with file.blaming("history"):
                shared = _shared_dates(file, economy, gaussian)
        return Histories(file, section, curves, indices, shared)

    @property
    def names(self) -> list[str]:
        """The models that have a history, the rates first."""
        return ["rates"] * (self.curves is not None) + list(self.indices)

    @property
    def hestons(self) -> list[str]:
        """The indices whose premia depend on their risk-neutral parameters."""
        return [name for name, series in self.indices.items() if series.variances is not None]


def _check_joint_fit(file: RunFile, section: RatesHistory) -> None:
    if section.swaption_weight is None:
        return
    if "rates" not in file.spec.fits:
        raise ParameterError("swaption_weight", "needs the swaptions of [calibration.rates]")
    for key, value in file.spec.fits["rates"].given(*_NOT_IN_A_JOINT_FIT).items():
        if value:
            raise ParameterError("swaption_weight", f"cannot go with calibration.rates.{key}")


def _shared_dates(file: RunFile, economy: Economy, dates: dict[str, Dates]) -> Dates:
    drivers = [label for name in dates for label in economy.models[name].driver_labels(name)]
    for lost in file.spec.correlation.drivers if file.spec.correlation else ():
        if lost not in drivers:
            problem = f"would drop '{lost}' from [correlation]: give it a history, or set false"
            raise ParameterError("correlate", problem)
    shared: Dates = reduce(np.intersect1d, dates.values())
    if len(shared) < FEWEST_DATES:
        problem = f"needs {FEWEST_DATES} dates that all histories share, not {len(shared)}"
        raise ParameterError("correlate", f"{problem}: sample them alike, or set false")
    return shared
