"""A small run that has nearly every section of the report, and a reader of the page."""

import json
import shutil
from functools import cache
from html.parser import HTMLParser
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree.ElementTree import TreeBuilder

import numpy as np
import pytest
from support import invoke

from jaxesg.app.bundled import example_file

HOSTILE = """</svg></td><img src=x onerror="alert(1)"><script>alert('&amp;')</script>{{7*7}}"""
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
    with TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        folder = Path(name)
        patch.setenv("JAX_COMPILATION_CACHE_DIR", "")
        for table in ("model_points.csv", "mortality.csv"):
            shutil.copy(example_file("life-2014").with_name(table), folder)
        quotes = ["call,90,1,17", "call,100,1,9", "call,110,1,4.5", "put,100,1,7.1", "put,100,2,9.5"]
        (folder / "<b>quotes & more.csv").write_text("\n".join(["type,strike,maturity,price", *quotes]))
        days = np.datetime64("2000-01-07") + 7 * np.arange(500)
        levels = np.exp(np.random.default_rng(0).normal(0.001, 0.03, len(days)).cumsum())
        rows = (f"{day},{level}" for day, level in zip(days, levels, strict=True))
        (folder / "index.csv").write_text("\n".join(["date,close", *rows]))
        (folder / "run.toml").write_text(_RUN)
        invoke("run", str(folder / "run.toml"), "-o", str(folder / "out"))
        files = ("results.json", "manifest.json", "report.html")
        return [(folder / "out" / file).read_text(encoding="utf-8") for file in files]


def small_run():
    """Its results and its manifest, which the caller may change, and the page that it wrote."""
    results, record, page = _small_run()
    return json.loads(results), json.loads(record), page


def hostile_run():
    """The same with markup for names and warnings, most of which a run file would refuse."""
    quoted = json.dumps(HOSTILE)[1:-1]
    results, record = (
        json.loads(text.replace("shares", quoted).replace("crash", quoted)) for text in _small_run()[:2]
    )
    for notes in (results["scr"], results["estimate"], results["calibrate"][HOSTILE]):
        notes["warnings"] = [HOSTILE]
    results["validate"]["skipped"] = record["overrides"] = [HOSTILE, "long" * 60]
    return results, record


def with_many_pairs(results, names):
    """The small run has one series that moves, and so no correlations."""
    results["validate"]["correlations"] = [
        {"first": first, "second": second, "driver": None, "realised_se": 0.01}
        | {"target": m / 10 - n / 100, "realised": n / 100 - m / 10}
        for n, second in enumerate(names)
        for m, first in enumerate(names[:n])
    ]
    return results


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
