"""The `[history]` section: past data, read and checked against the models before any fit starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from jaxesg.app.runfile.calibration import Fits
from jaxesg.app.runfile.document import Document
from jaxesg.app.runfile.history_series import (
    Curves,
    IndexHistory,
    IndexSeries,
    RatesHistory,
    read_curves,
    read_index,
)
from jaxesg.app.runfile.section import refusal
from jaxesg.calibration.history.clock import Dates
from jaxesg.calibration.history.indices import require_index_history
from jaxesg.calibration.history.rates import has_normal_shocks, require_estimable
from jaxesg.calibration.history.series import FEWEST_DATES
from jaxesg.errors import ParameterError, suggestion
from jaxesg.models.economy import Economy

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
    """Every series that `[history]` names. `shared` are the dates for any correlations."""

    section: HistorySection
    curves: Curves | None
    indices: dict[str, IndexSeries]
    shared: Dates | None

    @staticmethod
    def read(
        file: Document,
        economy: Economy,
        section: HistorySection,
        fits: Fits | None = None,
        correlated: Sequence[str] = (),
    ) -> "Histories":
        """Read every file, and refuse a history that cannot be fitted.

        `fits` are the tables of `[calibration]`, and `correlated` the drivers in `[correlation]`.
        """
        for name in sorted(section.indices.keys() - economy.indices.keys()):
            advice = suggestion(name, economy.models)
            raise file.error(f"history.{name}", f"is not a model of this run: {advice}")
        curves, indices, gaussian = None, {}, {}
        if section.rates:
            with file.blaming("history.rates"):
                curves = read_curves(file, section.rates)
                require_estimable(economy.rates, curves.maturities)
                _check_joint_fit(section.rates, fits or {})
            if has_normal_shocks(economy.rates):
                gaussian["rates"] = curves.dates
        for name, table in section.indices.items():
            with file.blaming(f"history.{name}"):
                series = indices[name] = read_index(file, name, table, curves)
                require_index_history(economy.indices[name], series.variances is not None)
            if series.variances is None:
                gaussian[name] = series.dates
        shared = None
        if section.correlate and len(gaussian) > 1:
            with file.blaming("history"):
                shared = _shared_dates(economy, gaussian, correlated)
        return Histories(section, curves, indices, shared)

    @property
    def names(self) -> list[str]:
        """The models that have a history, the rates first."""
        return ["rates"] * (self.curves is not None) + list(self.indices)

    @property
    def with_variances(self) -> list[str]:
        """The indices with a volatility index. Their premia depend on their risk-neutral parameters."""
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
