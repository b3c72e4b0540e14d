"""`jaxesg price`: the calibration instruments at the file's parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from jaxesg.app.commands.base import Command, Context
from jaxesg.app.inputs import composed, quoted_market
from jaxesg.app.render.blocks import Blocks, Detail, Folded, Guide, Heading, SideBySide, Table
from jaxesg.app.render.heat_maps import heat_map
from jaxesg.app.render.json import HIDDEN, inline
from jaxesg.app.render.words import count, grouped, number
from jaxesg.app.runfile.calibration import read_quote_tables
from jaxesg.numerics.checks import Floats
from jaxesg.pricing.index_options import IndexOptions
from jaxesg.pricing.instrument import AbstractInstruments
from jaxesg.pricing.quotes import Quotes
from jaxesg.pricing.swaptions import Swaptions
from jaxesg.simulation.chunks import Progress

# More quotes than this are summarised, and only the report and --json list them all.
_MOST_ROWS = 30
_WORST_ROWS = 5

APPROXIMATED = "The effect of the index's correlation with the rates is approximated to first order."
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

    @property
    def expiry(self) -> float:
        return self.terms.expiry if isinstance(self.terms, Swaption) else self.terms.maturity


@dataclass(frozen=True)
class Prices:
    swaptions: list[PricedQuote]
    options: list[PricedQuote]
    warnings: list[str]
    approximated: list[str] = field(default_factory=list, metadata=HIDDEN)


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


def check_quote_tables(context: Context) -> None:
    """Refuse a table of quotes that cannot be read."""
    read_quote_tables(context.inputs.file, context.inputs.file.spec.fits)


def _compute(context: Context, _: Progress) -> Prices:
    inputs, found = context.inputs, Prices([], [], [])
    market, economy = quoted_market(inputs), composed(inputs)
    for name, model in inputs.price().items():
        quotes = market.models[name].priced(economy, inputs.settings)
        rows = priced_quotes(quotes.instruments, model, np.asarray(quotes.prices))
        (found.swaptions if name == "rates" else found.options).extend(rows)
        if not quotes.instruments.has_formula(economy):
            correlated = name != "rates" and economy.moves_with_rates(name)
            cause = " while it is correlated with these rates" * correlated
            found.warnings.append(
                f"options on '{name}' have no formula{cause}, "
                f"so they were priced by simulation, on {inputs.settings.paths:,} paths"
            )
        found.warnings.extend(market.warnings(name, economy))
        if is_approximated(quotes):
            found.approximated.append(name)
    return found


def is_approximated(quotes: Quotes) -> bool:
    """Whether the effect of a correlation with the rates on these quotes is approximated."""
    return isinstance(quotes.instruments, IndexOptions) and quotes.instruments.approximate


def _describe(prices: Prices) -> Blocks:
    yield Guide("Nothing was fitted. These are the errors at the parameters that the run file gives.")
    quotes = [*prices.swaptions, *prices.options]
    for name, rows in grouped(quotes, lambda row: getattr(row.terms, "index", "rates")).items():
        error, relative = _typical_errors(rows)
        yield model_heading(name)
        yield (
            f"At the file's parameters, the root-mean-square error of {count(len(rows), 'quote')} is "
            f"{error:.4g}, or {relative:.1%} of the price."
        )
        if name in prices.approximated:
            yield APPROXIMATED
        yield SideBySide(price_error_maps(rows), HEAT_MAP_CAPTION)
        yield from quote_list(rows)


def model_heading(name: str) -> Heading:
    """The heading for one model's quotes."""
    index = f"The index \u2018{name}\u2019 against options"
    return Heading("Interest rates against swaptions" if name == "rates" else index)


def quote_list(rows: Sequence[PricedQuote]) -> Blocks:
    """One model's quotes. Of many, the terminal shows a summary."""
    title = f"Every price ({len(rows):,})"
    if len(rows) > _MOST_ROWS:
        worst = sorted(rows, key=lambda row: -abs(row.error))[:_WORST_ROWS]
        caption = "The report and --json list every price."
        yield Detail(
            [_by_expiry(rows), _quote_table("The largest errors", worst, caption)],
            "Summary of the errors",
        )
        yield Folded(title, [_quote_table("", rows)])
    elif rows:
        yield Detail([_quote_table("", rows)], title)


def _by_expiry(rows: Sequence[PricedQuote]) -> Table:
    """The errors of each expiry, or of runs of neighbouring ones if there are many."""
    groups = grouped(rows, lambda row: row.expiry)
    lines = []
    for run in np.array_split(sorted(groups), min(len(groups), _MOST_ROWS)):
        own = [row for expiry in run for row in groups[expiry]]
        error, relative = _typical_errors(own)
        span = f"{run[0]:.3g}" + f" to {run[-1]:.3g}" * (len(run) > 1)
        lines.append([span, f"{len(own):,}", f"{error:.4g}", f"{relative:.1%}"])
    return Table("Root-mean-square errors", ("expiry", "quotes", "error", "relative"), lines, labels=0)


def _typical_errors(rows: Sequence[PricedQuote]) -> tuple[float, float]:
    """The root mean square of the errors, and that of their shares of the market prices."""
    squares = fmean(row.error**2 for row in rows), fmean((row.error / row.market) ** 2 for row in rows)
    return math.sqrt(squares[0]), math.sqrt(squares[1])


def _quote_table(title: str, rows: Sequence[PricedQuote], caption: str = "") -> Table:
    swaptions = isinstance(rows[0].terms, Swaption)
    spec = ".6f" if swaptions else ".2f" if max(row.market for row in rows) > 10 else ".5f"
    lines = [
        [term if isinstance(term, str) else f"{term:g}" for term in vars(row.terms).values()]
        + [number(price, spec) for price in (row.model, row.market, row.error)]
        + [number(row.error / row.market, "+.1%")]
        for row in rows
    ]
    headings = (*vars(rows[0].terms), "model", "market", "error", "relative")
    return Table(title, headings, lines, caption, labels=0 if swaptions else 2)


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
    "Prices",
    _compute,
    _describe,
    in_run=lambda spec: spec.fits,
    first_checks=[check_quote_tables],
    superseded_by="calibrate",
)
