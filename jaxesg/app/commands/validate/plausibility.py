"""The verdict on whether the simulated distributions make sense."""

from collections.abc import Mapping

import numpy as np

from jaxesg.app.render.blocks import Blocks, Detail, Figure, Table, Verdict
from jaxesg.app.render.charts import Chart, line
from jaxesg.app.render.words import number, percent, series_name
from jaxesg.validation.plausibility import Excursion
from jaxesg.validation.verdict import Validation


def describe_plausibility(base: Validation, stressed: Mapping[str, Validation], strict: bool) -> Blocks:
    """One verdict on all the sets, which is a failure if `strict`, and the base set's excursions."""
    beyond = [one for one in base.excursions if not one.plausible]
    stresses = ", ".join(name for name, test in stressed.items() if not test.plausible)
    if not beyond and not stresses:
        reason = "Few paths or none go beyond the limits on rates, spreads and yearly moves at any date."
        yield Verdict("Plausibility", "good", "Plausible", reason)
        return
    reason = "The base set is within the limits."
    if beyond:
        worst = max(beyond, key=lambda one: max(one.shares))
        reason = f"{_title(worst)} on {max(worst.shares):.1%} of paths at year {_peak(worst)}."
        reason += " A set can reproduce today's prices and still make no sense."
    reason += f" These stressed sets go beyond the limits: {stresses}." * bool(stresses)
    yield Verdict("Plausibility", "bad" if strict else "caution", "Implausible", reason)
    if beyond:
        rows = [[_title(one), number(max(one.shares), ".1f", 100), _peak(one)] for one in beyond]
        yield Detail([Table("Beyond the limits", ("series", "most paths, %", "at year"), rows)])
        charts = [
            Chart(
                _title(one), "year", "share of paths, %", [line(one.times, 100 * np.array(one.shares))]
            )
            for one in beyond
        ]
        yield Figure("Paths beyond the limits", charts, "The share of scenarios at each date.")


def _peak(one: Excursion) -> str:
    return f"{one.times[int(np.argmax(one.shares))]:.4g}"


def _title(one: Excursion) -> str:
    if one.key == "index_move":
        return f"{series_name(one.name)}: moves by over {one.limit:g} times in a year"
    name = {"inflation_index": "Inflation", "cash": "Return on cash"}.get(
        one.name, series_name(one.name)
    )
    return f"{name} {'below' if one.key == 'rate_floor' else 'above'} {percent(one.limit)}"
