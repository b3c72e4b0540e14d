"""The `[history]` section: past data, read and checked against the models before any fit starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from jaxesg.app.runfile.calibration import Fits
from jaxesg.app.runfile.history_series import (
    Curves,
    Dates,
    IndexHistory,
    IndexSeries,
    RatesHistory,
    read_curves,
    read_index,
)
from jaxesg.app.runfile.section import (
    refusal,
)
from jaxesg.calibration.history.rates import require_estimable
from jaxesg.calibration.history.series import FEWEST_DATES
from jaxesg.errors import ParameterError, suggestion
from jaxesg.models.economy import Economy
from jaxesg.models.gaussian_rates import AbstractGaussianRates
from jaxesg.models.heston import Heston
from jaxesg.simulation.market import AbstractEconomy

__all__ = ["Histories", "HistorySection", "IndexHistory", "RatesHistory"]

_NOT_IN_A_JOINT_FIT = ("fixed", "weights", "sensitivities", "by_simulation")


class HistorySection(BaseModel):
    """`rates`, and a table under the name of each index to be estimated."""

    model_config = ConfigDict(strict=True, frozen=True, extra="allow")

    correlate: bool = True
    rates: RatesHistory | None = None
    __pydantic_extra__: dict[str, IndexHistory] = Field(init=False)

    @property
    def indices(self) -> dict[str, IndexHistory]:
        """The table of each index."""
        return dict(self.__pydantic_extra__)

    @property
    def fits_swaptions(self) -> bool:
        """Whether the rates are fitted to history and swaptions at once, and need no other fit."""
        return self.rates is not None and self.rates.swaption_weight is not None

    @model_validator(mode="after")
    def _has_a_model(self) -> Self:
        if self.rates is None and not self.indices:
            raise refusal("needs a table for a model, such as [history.rates]")
        return self


@dataclass(frozen=True)
class Histories:
    """Every series that `[history]` names. `shared` are the dates for correlations, if any are due."""

    file: Any
    section: HistorySection
    curves: Curves | None
    indices: dict[str, IndexSeries]
    shared: Dates | None

    @staticmethod
    def read(
        file: Any,
        economy: AbstractEconomy,
        section: HistorySection,
        fits: Fits | None = None,
        correlated: Sequence[str] = (),
    ) -> "Histories":
        """Read every file, and refuse what no fit could mend.

        `fits` are the tables of `[calibration]`, and `correlated` the drivers in `[correlation]`.
        """
        if fits is None:
            fits, correlated = file.spec.fits, getattr(file.spec.correlation, "drivers", ())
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
                _check_joint_fit(section.rates, fits or {})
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
                shared = _shared_dates(economy, gaussian, correlated)
        return Histories(file, section, curves, indices, shared)

    @property
    def names(self) -> list[str]:
        """The models that have a history, the rates first."""
        return ["rates"] * (self.curves is not None) + list(self.indices)

    @property
    def hestons(self) -> list[str]:
        """The indices whose premia depend on their risk-neutral parameters."""
        return [name for name, series in self.indices.items() if series.variances is not None]


def _check_joint_fit(section: RatesHistory, fits: Fits) -> None:
    if section.swaption_weight is None:
        return
    if "rates" not in fits:
        raise ParameterError("swaption_weight", "needs the swaptions of [calibration.rates]")
    for key, value in fits["rates"].given(*_NOT_IN_A_JOINT_FIT).items():
        if value:
            raise ParameterError("swaption_weight", f"cannot go with calibration.rates.{key}")


def _shared_dates(economy: Economy, dates: dict[str, Dates], correlated: Sequence[str]) -> Dates:
    drivers = [label for name in dates for label in economy.models[name].driver_labels(name)]
    for lost in correlated:
        if lost not in drivers:
            problem = f"would drop '{lost}' from [correlation]: give it a history, or set false"
            raise ParameterError("correlate", problem)
    shared: Dates = reduce(np.intersect1d, dates.values())
    if len(shared) < FEWEST_DATES:
        problem = f"needs {FEWEST_DATES} dates that all histories share, not {len(shared)}"
        raise ParameterError("correlate", f"{problem}: sample them alike, or set false")
    return shared
