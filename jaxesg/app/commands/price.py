"""`jaxesg price`: the calibration instruments at the file's parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from jaxesg.app.commands.base import Command, Context
from jaxesg.app.inputs import composed
from jaxesg.app.render.blocks import Blocks, Detail, Guide, Heading, SideBySide, Table
from jaxesg.app.render.heat_maps import heat_map
from jaxesg.app.render.json import inline
from jaxesg.app.render.words import count, grouped, number
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.index_options import IndexOptions
from jaxesg.pricing.instrument import AbstractInstruments
from jaxesg.pricing.swaptions import Swaptions, approximation_warnings
from jaxesg.simulation.chunks import Progress

HEAT_MAP_CAPTION = (
    "Model less market: a plus (ochre) means that the model is too dear, and a minus (blue) too cheap. "
    "Times are in years. A cell that covers several quotes shows the largest error."
)


@dataclass(frozen=True)
class Swaption:
    expiry: float
    tenor: float


@dataclass(frozen=True)
class Option:
    index: str
    type: str
    strike: float
    maturity: float


@dataclass(frozen=True)
class PricedQuote:
    """`error` is the model's price less the market's."""

    terms: Swaption | Option = field(metadata=inline())
    model: float
    market: float
    error: float


@dataclass(frozen=True)
class Prices:
    swaptions: list[PricedQuote]
    options: list[PricedQuote]
    warnings: list[str]


def priced_quotes(batch: AbstractInstruments, model: Floats, market: Floats) -> list[PricedQuote]:
    """A row for each instrument."""
    terms: list[Swaption | Option] = []
    if isinstance(batch, Swaptions):
        terms += map(Swaption, batch.expiry, batch.tenor)
    elif isinstance(batch, IndexOptions):
        kinds = np.where(batch.call, "call", "put").tolist()
        terms += map(Option, [batch.index] * len(batch), kinds, batch.strike.tolist(), batch.expiry)
    rows = zip(terms, model.tolist(), market.tolist(), strict=True)
    return [PricedQuote(one, ours, theirs, ours - theirs) for one, ours, theirs in rows]


def _compute(context: Context, _: Progress) -> Prices:
    inputs, found = context.inputs, Prices([], [], [])
    for name, model in inputs.price().items():
        quotes, economy = inputs.quotes[name], composed(inputs)
        rows = priced_quotes(quotes.instruments, model, np.asarray(quotes.prices))
        (found.swaptions if name == "rates" else found.options).extend(rows)
        if not quotes.instruments.has_formula(economy):
            found.warnings.append(
                f"options on '{name}' have no formula while it is correlated with these rates, "
                f"so they were priced by simulation, on {inputs.settings.paths:,} paths"
            )
        if isinstance(quotes.instruments, Swaptions):
            found.warnings.extend(approximation_warnings(economy, quotes.instruments))
    return found


def _describe(prices: Prices) -> Blocks:
    yield Guide("Nothing was fitted. These are the errors at the parameters that the run file gives.")
    quotes = [*prices.swaptions, *prices.options]
    for name, rows in grouped(quotes, lambda row: getattr(row.terms, "index", "rates")).items():
        error = math.sqrt(fmean(row.error**2 for row in rows))
        relative = math.sqrt(fmean((row.error / row.market) ** 2 for row in rows))
        yield model_heading(name)
        yield (
            f"At the file's parameters, the root-mean-square error of {count(len(rows), 'quote')} is "
            f"{error:.4g}, or {relative:.1%} of the price."
        )
        yield SideBySide(price_error_maps(rows), HEAT_MAP_CAPTION)
        yield quote_list(rows)


def model_heading(name: str) -> Heading:
    """The heading for one model's quotes."""
    index = f"The index \u2018{name}\u2019 against options"
    return Heading("Interest rates against swaptions" if name == "rates" else index)


def quote_list(rows: Sequence[PricedQuote]) -> Detail:
    """Every quote of one model."""
    if not rows:
        return Detail([])
    swaptions = isinstance(rows[0].terms, Swaption)
    spec = ".6f" if swaptions else ".2f" if max(row.market for row in rows) > 10 else ".5f"
    lines = [
        [term if isinstance(term, str) else f"{term:g}" for term in vars(row.terms).values()]
        + [number(price, spec) for price in (row.model, row.market, row.error)]
        + [number(row.error / row.market, "+.1%")]
        for row in rows
    ]
    headings = (*vars(rows[0].terms), "model", "market", "error", "relative")
    return Detail(
        [Table("", headings, lines, labels=0 if swaptions else 2)], f"Every price ({len(rows):,})"
    )


def price_error_maps(rows: Sequence[PricedQuote]) -> list[Table]:
    """The relative errors of the prices."""
    return error_maps(rows, [100 * row.error / row.market for row in rows], "price, %")


def error_maps(rows: Sequence[PricedQuote], errors: Sequence[float], unit: str) -> list[Table]:
    """A heat map for swaptions, or one each for calls and puts on one scale."""
    cells: dict[tuple[str, str], list[tuple[float, float, float]]] = {}
    for row, error in zip(rows, errors, strict=True):
        match row.terms:
            case Swaption(expiry, tenor):
                cells.setdefault(("swaption", "expiry \\ tenor"), []).append((expiry, tenor, error))
            case Option(_, kind, strike, maturity):
                cells.setdefault((kind, "strike \\ maturity"), []).append((strike, maturity, error))
    darkest = max([1.0, *map(abs, errors)])
    return [
        heat_map(f"{kind.capitalize()}s: error in {unit}", corner, own, darkest)
        for (kind, corner), own in cells.items()
    ]


COMMAND = Command(
    "Prices", _compute, _describe, in_run=lambda spec: spec.fits, superseded_by="calibrate"
)
