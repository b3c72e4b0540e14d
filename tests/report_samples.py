"""A small run that has nearly every section of the report, and readers of what is rendered."""

import io
import shutil
from contextlib import redirect_stdout
from dataclasses import fields, is_dataclass, replace
from functools import cache
from html.parser import HTMLParser
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree.ElementTree import TreeBuilder

import numpy as np
import pytest

from jaxesg.app.commands import load
from jaxesg.app.console import Display
from jaxesg.app.examples import example_file
from jaxesg.app.pipeline import Pipeline, Stage
from jaxesg.app.render.report import report_html
from jaxesg.app.render.terminal import show
from jaxesg.app.runfile.file import RunFile
from jaxesg.validation.correlations import RealisedCorrelation

HOSTILE = """</svg></td><img src=x onerror="alert(1)"><script>alert('&amp;')</script>{{7*7}}"""
_RESULT_MODULES = ("jaxesg.app", "jaxesg.validation", "jaxesg.capital.explanation")
_RUN = """
curve.flat = 0.02
rates.model = "deterministic"
indices.shares = { model = "black-scholes", spot = 100, sigma = 0.3 }
calibration.shares.options = "<b>quotes & more.csv"
history.shares = { levels = "index.csv", level_column = "close", dividend_yield = 0, cash_rate = 0.02 }
scenarios = { paths = 400, years = 2, steps_per_year = 1, rescale = true }
stresses.crash.level_factor.shares = 0.6
capital = { method = "lsmc", outer = 2000 }
[moments]
[insurer]
model_points = "model_points.csv"
mortality = "mortality.csv"
initial_equity = 11_300
stock_share = 0.05
"""


@cache
def _small_run():
    with TemporaryDirectory() as name:
        folder = Path(name)
        for table in ("model_points.csv", "mortality.csv"):
            shutil.copy(example_file("life-2014").with_name(table), folder)
        quotes = ["call,90,1,17", "call,100,1,9", "call,110,1,4.5", "put,100,1,7.1", "put,100,2,9.5"]
        (folder / "<b>quotes & more.csv").write_text("\n".join(["type,strike,maturity,price", *quotes]))
        days = np.datetime64("2000-01-07") + 7 * np.arange(500)
        levels = np.exp(np.random.default_rng(0).normal(0.001, 0.03, len(days)).cumsum())
        rows = (f"{day},{level}" for day, level in zip(days, levels, strict=True))
        (folder / "index.csv").write_text("\n".join(["date,close", *rows]))
        (folder / "run.toml").write_text(_RUN)
        file = RunFile.read(folder / "run.toml", {})
        pipeline = Pipeline("run", file, [], folder / "out", Display())
        list(pipeline.stages(recorded=True, reported=True))
        return (pipeline, pipeline.record()), (folder / "out/report.html").read_text(encoding="utf-8")


def small_run():
    """Each stage's result in a new dict, the run's record, and the page that it wrote."""
    (pipeline, record), page = _small_run()
    return {name: stage.result for name, stage in pipeline.finished.items()}, record, page


def html_of(results, record=None):
    """The report of these results, by the name of their stage.

    With the run's `record`, a result that was not edited has the warnings that it inherited too.
    """
    ran = small_run()[0]
    inherited = {
        name: record.warnings[name] for name in ran if record and results.get(name) is ran[name]
    }
    descriptions = [
        Stage(load(name), result, inherited.get(name)).description for name, result in results.items()
    ]
    return report_html(descriptions, record or small_run()[1])


def printed(command, result, brief=False):
    """What the terminal shows of a result, in 80 columns."""
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as output:
        patch.setenv("COLUMNS", "80")
        show(Stage(load(command), result).description, brief)
    return output.getvalue()


def edited(value, changes):
    """A copy of nested dataclasses and dicts, with changes by dotted path."""
    for path, new in changes.items():
        name, _, rest = path.partition(".")
        inner = value[name] if isinstance(value, dict) else getattr(value, name)
        change = {name: edited(inner, {rest: new}) if rest else new}
        value = value | change if isinstance(value, dict) else replace(value, **change)
    return value


def _renamed(value):
    if isinstance(value, str):
        return value.replace("shares", HOSTILE).replace("crash", HOSTILE)
    if isinstance(value, dict):
        return {_renamed(key): _renamed(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return [_renamed(item) for item in value]
    if is_dataclass(value) and type(value).__module__.startswith(_RESULT_MODULES):
        return replace(value, **{f.name: _renamed(getattr(value, f.name)) for f in fields(value)})
    return value


def hostile_run():
    """The same with markup for names and warnings, most of which a run file would refuse."""
    results, record, _ = small_run()
    long = [HOSTILE, "long" * 60]
    notes = ("scr.warnings", "estimate.warnings", "calibrate.models.shares.fit.warnings")
    results = edited(results, dict.fromkeys(notes, (HOSTILE,)) | {"validate.base.skipped": long})
    return _renamed(results), record.model_copy(update={"overrides": long})


def with_many_pairs(results, names):
    """The small run has one series that moves, and so no correlations."""
    pairs = [
        RealisedCorrelation(first, second, None, m / 10 - n / 100, n / 100 - m / 10, 0.01)
        for n, second in enumerate(names)
        for m, first in enumerate(names[:n])
    ]
    return edited(results, {"validate.base.correlations": pairs})


class _Tree(HTMLParser):
    def __init__(self):
        super().__init__()
        self.builder = TreeBuilder()
        self.handle_data = self.builder.data

    def handle_starttag(self, tag, attrs):
        self.builder.start(tag, dict(attrs))
        if tag in ("meta", "link"):
            self.builder.end(tag)

    def handle_endtag(self, tag):
        assert self.builder.end(tag).tag == tag


def parse(page):
    """The page as an ElementTree. Its tags must balance."""
    reader = _Tree()
    reader.feed(page)
    return reader.builder.close()


def text(element):
    return " ".join(" ".join(element.itertext()).split())
