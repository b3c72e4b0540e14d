"""What has changed since an earlier run. That run may be of any release, so this reads its JSON."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from jaxesg.app.records.manifest import Record
from jaxesg.app.render.blocks import Blocks, Figure, Notes, Row, SideBySide, Table
from jaxesg.app.render.charts import Chart, line
from jaxesg.app.render.record import parameters_in_use, rules_in_use, setting_text, settings_by_key
from jaxesg.app.render.words import MISSING, Money, number
from jaxesg.app.runfile.section import dotted
from jaxesg.numerics.checks import Floats

# Compared beside every figure that has a standard error.
_AMOUNTS, _SHARES = ("assets",), ("solvency_ratio", "max_error", "rmse_relative")
_WORDS = {
    "scr": "SCR",
    "bscr": "basic SCR",
    "mcr": "MCR",
    "linear_mcr": "linear MCR",
    "tvog": "time value of options and guarantees",
    "quantile": "own funds at the quantile",
    "max_error": "largest martingale error",
    "rmse_relative": "relative error of the fit",
}
_WORDS_OF_STAGE = {("scr", "solvency_ratio"): "market risk cover"}
_YEARS = (1, 5, 10, 20, 30, 60)


@dataclass(frozen=True)
class Earlier:
    """An earlier run: its folder, each stage's JSON, and its record in the manifest."""

    folder: Path
    results: Mapping[str, Any]
    record: Record


def describe_changes(results: Mapping[str, Any], record: Record, earlier: Earlier) -> Blocks:
    """The figures, the curve, the parameters, the inputs and the warnings, then and now."""
    then = earlier.record
    dated = f" at {day}" if (day := then.settings.get("valuation_date")) else ""
    yield f"The earlier run is that in {earlier.folder.name}{dated}, finished on {then.finished[:10]}."
    yield Table(
        "Figures",
        ("stage", "figure", "earlier", "std. error", "now", "std. error", "change"),
        list(_figures(earlier.results, results)),
        "A change within about three of the larger standard error may be simulation noise.",
        labels=2,
    )
    spots = [one.get("curve", {}).get("spot") for one in (earlier.results, results)]
    if all(spots):
        yield _curves(*(100 * np.array(spot) for spot in spots))
    differences = {
        "Parameters in use": (parameters_in_use(then), parameters_in_use(record)),
        "Input files": (_files(then), _files(record)),
        "Settings": tuple(settings_by_key(one) | rules_in_use(one) for one in (then, record)),
        "Software and device": (then.versions | then.device, record.versions | record.device),
    }
    tables = {title: list(_differing(*pair)) for title, pair in differences.items()}
    for title, rows in tables.items():
        yield Table(f"{title}: what differs", ("", "earlier", "now"), rows, labels=3)
    if same := [title.lower() for title, rows in tables.items() if not rows]:
        yield f"The same in both runs: {'; '.join(same)}."
    before, now = (dict.fromkeys(_warnings(one)) for one in (earlier.results, results))
    yield Notes("Warnings that are new", [text for text in now if text not in before])
    yield Notes("Warnings on the earlier figures", list(before))


def _figures(then: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[Row]:
    for stage in (stage for stage in now if stage in then):
        old, new, label = dotted(then[stage]), dotted(now[stage]), stage
        # Deeper figures, such as a scenario's, are left to the two runs' own reports.
        keys = [key for key in new if "." not in key or key.endswith(_SHARES)]
        for key in (key for key in keys if None not in (old.get(key), new[key])):
            *owners, name = key.split(".")
            a, b = old[key], new[key]
            if name in _SHARES:
                cells = [number(a, ",.2%"), "", number(b, ",.2%"), "", number(b - a, "+,.2%")]
            elif name in _AMOUNTS or f"{key}_se" in new:
                money = Money(a, b, *(one.get("own_funds", 0.0) for one in (old, new)))
                errors = [money(one[f"{key}_se"]) if f"{key}_se" in one else "" for one in (old, new)]
                cells = [money(a), errors[0], money(b), errors[1], money(b - a, signed=True)]
            else:
                continue
            words = _WORDS_OF_STAGE.get((stage, name)) or _WORDS.get(name, name.replace("_", " "))
            yield [label, ": ".join([*owners, words]), *cells]
            label = ""


def _curves(then: Floats, now: Floats) -> SideBySide:
    """From the spot rates by year, in per cent."""
    years, change = np.arange(1, len(now) + 1), 100 * (now - then)
    marks = [line(years, now, "Now"), line(years, then, "Earlier", "second")]
    rows = [
        (str(n + 1), number(then[n], ".3f"), number(now[n], ".3f"), number(change[n], "+.1f"))
        for n in np.array(_YEARS) - 1
    ]
    figure = Figure("Spot rates", [Chart("", "maturity, years", "% a year", marks)], "")
    headings = ("years", "earlier, %", "now, %", "change, bp")
    return SideBySide([figure, Table("Selected maturities", headings, rows, labels=0)])


def _files(record: Record) -> dict[str, str]:
    inputs = {"run file": record.run_file} | record.inputs
    return {key: f"{PurePath(one.source).name} ({one.sha256[:8]})" for key, one in inputs.items()}


def _differing(then: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[Row]:
    for key in {**now, **then}:
        texts = [setting_text(one[key]) if key in one else MISSING for one in (then, now)]
        if texts[0] != texts[1]:
            yield key, *texts


def _warnings(results: Mapping[str, Any]) -> Iterator[str]:
    for key, texts in dotted(dict(results)).items():
        if key.endswith(".warnings"):
            yield from texts
