"""A scenario set from named series, each by scenario and date."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from jaxesg.errors import FileError, ParameterError
from jaxesg.numerics.checks import Floats
from jaxesg.simulation.scenarios import ScenarioSet
from jaxesg.simulation.settings import Settings

TERM = r"\d+(?:\.\d+)?(?:e-\d+)?"
_BOND = re.compile(f"zcb_({TERM})")
_CORE = ("deflator", "cash", "short_rate")


class StoredScenarios(ScenarioSet):
    """Scenarios that were read. What the source lacks is absent.

    `deflator`, `cash` and `short_rate` may be None. Without bonds, `settings.terms` is empty. An index
    may be in only one of `prices` and `total_returns`. Every other series is among the `factors`.
    """


def assemble(
    place: object, series: Mapping[str, Floats], settings: Settings, indices: Collection[str] = ()
) -> StoredScenarios:
    """The set with these series. A name is a price if it is among `indices` or has a total return."""
    rest = dict(series)
    paths, dates = next(iter(rest.values())).shape
    core = {name: rest.pop(name, None) for name in _CORE}
    bonds = [(float(m[1]), rest.pop(name)) for name in series if (m := _BOND.fullmatch(name))]
    names = [name for name in rest if name in indices or f"{name}_tr" in rest]
    prices = {name: rest.pop(name) for name in names}
    returns = {
        name[:-3]: rest.pop(name)
        for name in list(rest)
        if name.endswith("_tr") and (name[:-3] in prices or not name.startswith("credit_"))
    }
    try:
        settings = replace(settings, terms=tuple(term for term, _ in bonds))
    except ParameterError as error:
        raise FileError(place, f"the bonds' {error}") from None
    stacked = np.stack([x for _, x in bonds], -1) if bonds else np.zeros((paths, dates, 0))
    fields = core | {"bonds": stacked, "prices": prices, "total_returns": returns, "factors": rest}
    return StoredScenarios(**fields, settings=settings)  # type: ignore[arg-type]


def on_dates(place: object, times: Floats, settings: Settings) -> Settings:
    """The settings with these output dates, which may have been rounded."""
    if abs(times[0]) > 1e-9 or len(times) < 2:
        found = f"run from {times[0]:g} to {times[-1]:g}"
        raise FileError(place, f"the times must start at 0 and go on in years, but {found}")
    per_year = max(round((len(times) - 1) / max(times[-1], 1e-9)), 1)
    years, spare = divmod(len(times) - 1, per_year)
    if np.abs(times - np.arange(len(times)) / per_year).max() > min(0.006, 0.1 / per_year) or spare:
        steps = np.diff(times)
        raise FileError(
            place,
            "the times must divide whole years into equal steps, but go to "
            f"{times[-1]:g} in steps of {steps.min():.4g} to {steps.max():.4g}",
        )
    try:
        return replace(settings, years=years, outputs_per_year=per_year)
    except ParameterError as error:
        raise FileError(place, f"its {error}") from None
