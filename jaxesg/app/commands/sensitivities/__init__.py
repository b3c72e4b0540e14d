"""`jaxesg sensitivities`: what a small rise of each input adds to own funds."""

import math
from collections.abc import Callable, Iterable

from jaxesg.app.commands.base import Command, Context, check_insurer, check_simulation
from jaxesg.app.commands.calibrate import ModelFits, check_fits
from jaxesg.app.commands.price import check_quote_tables
from jaxesg.app.commands.sensitivities.derivatives import (
    CurveSlopes,
    OwnFundsSlopes,
    Slope,
    sensitivities,
)
from jaxesg.app.render.blocks import Blocks, Cell, Guide, Heading, Minor, Row, SideBySide, Table, Total
from jaxesg.app.render.words import Money, number
from jaxesg.app.runfile.insurer import SensitivitiesSection
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import Progress

_BASIS_POINT, _PERCENT = 1e-4, 0.01
_MAIN_ROWS, _MOST_QUOTES = 5, 15


def _if_refitted(check: Callable[[Context], None]) -> Callable[[Context], None]:
    def checked(context: Context) -> None:
        file = context.inputs.file
        if file.spec.fits and file.section(SensitivitiesSection).through_calibration:
            check(context)

    return checked


def _compute(context: Context, progress: Progress) -> OwnFundsSlopes:
    fitted = context.kept(ModelFits)
    fits = {name: model.fit for name, model in fitted.models.items()} if fitted else None
    return sensitivities(context.inputs, progress, fits)


def _describe(result: OwnFundsSlopes) -> Blocks:
    yield Guide(
        "What a small rise in each input adds to own funds, with all else held. "
        "A bar to the right is a gain, and one to the left a loss."
    )
    parameters = ((f"{row.parameter}", row, _one_percent(row)) for row in result.parameters)
    pairs = ((" with ".join(row.drivers or ()), row, _PERCENT) for row in result.correlations)
    others = (
        _effects("Parameters up by 1% of their size", parameters),
        _effects("Correlations up 0.01", pairs),
    )
    yield from _with_the_curve(result.curve, others)
    if market := result.market:
        quotes = (
            (f"{row.instrument}", row, _one_percent(row) if row.quoted_as == "price" else _PERCENT)
            for row in market.option_quotes
        )
        yield Heading("With the models fitted to the quotes, and fitted again as anything moves")
        table = _effects("Volatilities up 0.01, and prices up 1%", quotes, _MOST_QUOTES)
        yield from _with_the_curve(market.curve, [table])


def _one_percent(row: Slope) -> float:
    return _PERCENT * abs(row.value or 0.0)


def _with_the_curve(curve: CurveSlopes, others: Iterable[Table]) -> Blocks:
    funds, error = Money(curve.own_funds.value).with_error(curve.own_funds)
    yield f"Own funds are {funds}, with a standard error of {error}."
    years = ((f"year {row.year}", row, _BASIS_POINT) for row in curve.zero_rates)
    parallel = Estimate(_BASIS_POINT * curve.parallel.value, _BASIS_POINT * curve.parallel.se)
    inputs = (
        (row.parameter or f"{row.maturity:.3g}-year quote", row, _BASIS_POINT)
        for row in (*curve.curve_quotes, *curve.curve_parameters)
    )
    zero_rates = _effects("Zero rates up 1 bp", years, total=parallel)
    yield SideBySide([zero_rates, _effects("The curve's inputs up 0.0001", inputs), *others])


def _effects(
    title: str,
    rises: Iterable[tuple[str, Slope, float]],
    most: int | None = None,
    total: Estimate[float] | None = None,
) -> Table:
    """From each input's label, derivative and rise: the largest effects, in their own order."""
    effects = [(label, rise * r.sensitivity.value, rise * r.sensitivity.se) for label, r, rise in rises]
    sizes = sorted((abs(change) for _, change, _ in effects), reverse=True)
    if not any(sizes):
        return Table(title, (), ())
    least, main = max(sizes[:most][-1], 1e-4 * sizes[0]), sizes[:_MAIN_ROWS][-1]
    spec = f",.{min(max(4 - math.floor(math.log10(sizes[0])), 0), 8)}f"
    rows: list[Row] = [
        (tuple if abs(change) >= main else Minor)(
            [label, Cell(bar=change / sizes[0]), number(change, f"+{spec}"), number(se, spec)]
        )
        for label, change, se in effects
        if abs(change) >= least
    ]
    caption = f"The largest {len(rows)} of {len(effects)}; --json gives all." * (
        len(rows) < len(effects)
    )
    if total:
        rows.append(Total(("all years", "", number(total.value, f"+{spec}"), number(total.se, spec))))
    return Table(title, ("", "", "own funds", "std. error"), rows, caption)


COMMAND = Command(
    "Sensitivities",
    _compute,
    _describe,
    in_run=lambda spec: spec.sensitivities,
    first_checks=[check_insurer, _if_refitted(check_quote_tables)],
    checks=[check_simulation, _if_refitted(check_fits)],
    of_insurer=True,
)
