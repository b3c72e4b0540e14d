"""The scenario set: what was written, and a fan chart of each main series."""

from collections.abc import Sequence
from pathlib import PurePath

import numpy as np

from jaxesg.app.report.blocks import Blocks, Figure, Folded, Table
from jaxesg.app.report.charts import Chart, Style, band, line
from jaxesg.app.report.words import count, number, series_name
from jaxesg.app.results import Result

_SHADES: tuple[Style, ...] = ("light", "medium", "dark")
# A level that spans more than this factor is drawn on a logarithmic scale.
_WIDE = 100
_RESCALING = ("largest raw error, %", "in year", "largest adjustment, %", "in year")


def scenarios(results: Result) -> Blocks:
    if made := results.get("simulate"):
        yield (
            f"The set has {made['paths']:,} {made['measure']} scenarios over "
            f"{count(made['years'], 'year')}, in {count(made['steps_per_year'], 'step')} a year."
        )
        yield from _sets(made["sets"])
    tested = results.get("validate", {})
    if fans := tested.get("fans"):
        caption = (
            f"At each date, half of {fans[0]['paths']:,} scenarios lie in the darkest band, "
            "and one in a hundred lies outside the lightest."
        )
        if tested["source"]["measure"] == "risk-neutral":
            caption += " Risk-neutral scenarios serve for valuation, and are not a forecast."
        yield Figure("The spread of the main series", [_fan(fan) for fan in fans], caption)


def _sets(sets: Sequence[Result]) -> Blocks:
    rows = [
        (_set_name(one), ", ".join(PurePath(file).name for file in one["files"]), f"{one['paths']:,}")
        for one in sets
    ]
    same_noise = "Stressed sets use the noise of the base set." * any(one["stress"] for one in sets)
    yield Table("Files", ("set", "written to", "scenarios"), rows, same_noise, labels=2)
    if rescaled := [one for one in sets if one.get("rescaling")]:
        largest = [
            (
                _set_name(one),
                *_largest(one["rescaling"], "raw_error"),
                *_largest(one["rescaling"], "adjustment"),
            )
            for one in rescaled
        ]
        yield Table(
            "Rescaling to exact martingales",
            ("set", *_RESCALING),
            largest,
            "The files hold the rescaled scenarios. The charts and tests here are of the raw ones.",
        )
        yield Folded("The rescaling of each series", [_by_series(one) for one in rescaled])


def _set_name(one: Result) -> str:
    return (one["stress"] or "base") + ", certainty equivalent" * bool(one["certainty_equivalent"])


def _largest(rows: Sequence[Result], key: str) -> tuple[str, str]:
    row = max(rows, key=lambda row: abs(row[key]))
    return number(row[key], "+.3f", 100), f"{row[f'{key}_time']:.4g}"


def _by_series(one: Result) -> Table:
    rows = [
        (series_name(row["series"]), *_largest([row], "raw_error"), *_largest([row], "adjustment"))
        for row in one["rescaling"]
    ]
    return Table(_set_name(one), ("series", *_RESCALING), rows)


def _fan(fan: Result) -> Chart:
    is_rate, times, levels = fan["unit"] == "rate", fan["times"], fan["percentiles"]
    factor = 100 if is_rate else 1
    values, mean = factor * np.array(fan["values"]), factor * np.array(fan["mean"])
    marks = [
        band(times, values[n], values[-1 - n], f"{levels[n]:g}% to {levels[-1 - n]:g}%", shade)
        for n, shade in enumerate(_SHADES)
    ]
    marks += [line(times, values[len(values) // 2], "Median"), line(times, mean, "Mean", "second")]
    log = not is_rate and 0 < _WIDE * min(values.min(), mean.min()) < values.max()
    unit = "% a year" if is_rate else "level, logarithmic scale" if log else "level"
    return Chart(series_name(fan["name"]), "year", unit, marks, log_y=bool(log))
