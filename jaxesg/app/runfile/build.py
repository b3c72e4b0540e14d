"""From the sections of a run file to the objects that compute."""

import math
from dataclasses import fields, replace

from jaxesg.app.runfile.capital import CapitalSection
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.spec import ScenariosSection
from jaxesg.capital.choice import METHODS
from jaxesg.capital.method import AbstractMethod
from jaxesg.errors import FileError, ParameterError, require_choice
from jaxesg.insurance.contracts import ShortTableError
from jaxesg.insurance.expenses import Expenses
from jaxesg.insurance.insurer import Insurer
from jaxesg.insurance.lapses import Lapses
from jaxesg.io.policy_data import read_model_points, read_mortality
from jaxesg.simulation.settings import Settings

LARGEST_RUN = 10**11
_AFTER_THE_SIMULATION = ("adjust_deflator", "rescale", "certainty_equivalent")
_MULTIPLIED_KEYS = (
    ("outer", "inner"),
    ("validation_points", "inner"),
    ("fitting_points", "fitting_inner"),
)


def settings(file: RunFile) -> Settings:
    """How to simulate."""
    keys = (file.spec.scenarios or ScenariosSection()).given()
    for key in _AFTER_THE_SIMULATION:
        del keys[key]
    with file.blaming("scenarios"):
        chosen = Settings(seed=file.spec.seed, **keys)
    dates = chosen.years * chosen.outputs_per_year + 1
    series = _series_count(file, len(chosen.terms))
    _require_within_limit(file, "scenarios", paths=chosen.paths, dates=dates, series=series)
    return chosen


def _series_count(file: RunFile, terms: int) -> int:
    spec = file.spec
    rates = 3 + terms  # the deflator, cash and the short rate
    indices = 2 * len(spec.indices)  # a price and a total return
    inflation = 2 + terms if spec.inflation else 0  # the index and the real rate
    # A class has a spread, a survival, a retained value and a total return.
    credit = (4 + terms) * len(spec.credit.classes) if spec.credit else 0
    return rates + indices + inflation + credit


def capital_method(file: RunFile) -> AbstractMethod:
    """How to compute the SCR."""
    section = file.spec.capital or CapitalSection()
    kind = METHODS[section.method]
    keys = section.given(*(field.name for field in fields(kind)))
    keys |= {key: tuple(value) for key, value in keys.items() if isinstance(value, list)}
    with file.blaming("capital"):
        method = kind(**keys)
    for sizes in _MULTIPLIED_KEYS:
        if section.method == "nested" or "outer" not in sizes:
            _require_within_limit(file, "capital", **{key: getattr(method, key, 1) for key in sizes})
    return method


def _require_within_limit(file: RunFile, section: str, **sizes: int) -> None:
    if math.prod(sizes.values()) > LARGEST_RUN:
        asked = " x ".join(f"{size:,} {name}" for name, size in sizes.items())
        raise file.error(section, f"asks for {asked}, which is over the limit of {LARGEST_RUN:,}")


def insurer(file: RunFile, index_names: tuple[str, ...]) -> Insurer:
    """The insurer, with its model points and mortality."""
    section = file.spec.insurer
    if section is None:
        raise file.error("[insurer]", "is missing")
    table, layout = file.table("insurer.mortality", section)
    contracts, contract_layout = file.table("insurer.model_points", section)
    # The two tables share the key `columns`, and no column's name.
    of_mortality = {name: text for name, text in layout.columns.items() if name in ("age", "qx")}
    of_points = {name: text for name, text in layout.columns.items() if name not in of_mortality}
    points = read_model_points(contracts, replace(contract_layout, columns=of_points))
    column = of_mortality.pop("qx", section.mortality_column)
    mortality = read_mortality(table, column, replace(layout, columns=of_mortality))
    index = section.index or (index_names[0] if len(index_names) == 1 else "equity")
    rules = ("initial_equity", "participation", "stock_share", "bond_term", "gain_realisation")
    with file.blaming("insurer.lapses"):
        lapses = None if section.lapses is None else Lapses(**section.lapses.given())
    with file.blaming("insurer.expenses"):
        expenses = None if section.expenses is None else Expenses(**section.expenses.given())
    with file.blaming("insurer"):
        if section.stock_share > 0:
            if not index_names:
                raise ParameterError("stock_share", "must be 0, since the run has no index")
            require_choice("index", index, index_names)
        try:
            return Insurer(
                points, mortality, index=index, lapses=lapses, expenses=expenses, **section.given(*rules)
            )
        except ShortTableError as error:
            raise FileError(table, str(error)) from None
