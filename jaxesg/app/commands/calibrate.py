"""`jaxesg calibrate`: fit each model to its quotes."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from jaxesg.app.commands import price
from jaxesg.app.commands.base import Command, Context, check_run_file_writable
from jaxesg.app.commands.estimate.estimation import estimate
from jaxesg.app.inputs import RunInputs, composed, fit_models, quoted_market
from jaxesg.app.render.blocks import Blocks, Facts, Figure, SideBySide, Table, Verdict
from jaxesg.app.render.json import HIDDEN, OPTIONAL, inline
from jaxesg.app.render.smiles import smiles, volatility_unit
from jaxesg.app.render.words import count, number
from jaxesg.app.runfile.history import Histories
from jaxesg.calibration.fit import Fit
from jaxesg.calibration.option_chain import DroppedQuote
from jaxesg.calibration.sensitivity import quote_sensitivities
from jaxesg.errors import InputError
from jaxesg.io.market_data import DroppedSwaption
from jaxesg.numerics.checks import Floats
from jaxesg.risk.estimate import Estimate
from jaxesg.simulation.chunks import Progress
from jaxesg.validation.volatilities import Volatility, volatilities

_SUMMARY = ("rmse", "rmse_relative", "rmse_bp", "converged", "steps", "bounds", "warnings", "parameters")


@dataclass(frozen=True)
class FittedQuote(price.PricedQuote):
    model_volatility: float | None
    market_volatility: float | None


@dataclass(frozen=True)
class ModelFit:
    """`sensitivities` are the parameters' derivatives in the quotes. Dropped rows count from 1."""

    fit: Fit = field(metadata=inline(*_SUMMARY, optional=True))
    parameters_se: dict[str, Floats] | None = field(metadata=OPTIONAL)
    sensitivities: dict[str, Floats] | None = field(metadata=OPTIONAL)
    vol_type: str
    instruments: list[FittedQuote]
    dropped: list[DroppedQuote | DroppedSwaption]
    implied: list[Volatility] = field(metadata=HIDDEN)
    premia: tuple[str, ...] = field(metadata=HIDDEN)
    approximation: str | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True)
class ModelFits:
    models: dict[str, ModelFit] = field(metadata=inline())

    @property
    def warnings(self) -> list[str]:
        return [text for one in self.models.values() for text in one.fit.warnings]


def check_fits(context: Context) -> None:
    """Refuse whatever in `[calibration]` a fit would refuse."""
    inputs = context.inputs
    quoted_market(inputs).check(composed(inputs), inputs.settings)


def _compute(context: Context, _: Progress) -> ModelFits:
    if (histories := context.kept(Histories)) is None:
        return context.keep(ModelFits(_fit(context)))
    # History may move the rates and the correlations, on which the prices of index options depend, so
    # those are fitted after it. Heston's premia depend on that fit, so `estimate` finds them later.
    quoted = context.inputs.file.spec.fits.keys()
    joint = {"rates"} if histories.section.fits_swaptions else set()
    first = _fit(context, skipped=(quoted - {"rates"}) | joint)
    changes, estimates = estimate(histories, context.inputs, quoted - joint, histories.with_variances)
    context.keep(estimates)
    context.inputs = context.inputs.changed(changes)
    return context.keep(ModelFits(first | _fit(context, skipped={"rates"})))


def _fit(context: Context, skipped: Collection[str] = ()) -> dict[str, ModelFit]:
    fits, changes = fit_models(context.inputs, skipped)
    found = {name: _model_fit(context.inputs, name, fit) for name, fit in fits.items()}
    context.adopt(changes)
    return found


def _model_fit(inputs: RunInputs, name: str, fit: Fit) -> ModelFit:
    quotes, slopes = inputs.quotes[name], None
    if inputs.file.spec.fits[name].sensitivities:
        try:
            slopes = quote_sensitivities(fit, "volatilities" if name == "rates" else "prices")
        except InputError as error:  # the fit itself stands
            fit = replace(fit, warnings=(*fit.warnings, str(error)))
    implied = volatilities(fit.economy, quotes, fit.model, Estimate(fit.model, 0 * fit.model))
    rows = zip(price.priced_quotes(quotes.instruments, fit.model, fit.market), implied, strict=True)
    return ModelFit(
        fit,
        getattr(fit, "parameters_se", None) or None,
        slopes,
        quotes.vol_type,
        [FittedQuote(**vars(q), model_volatility=v.model, market_volatility=v.market) for q, v in rows],
        [q._replace(row=q.row + 1) if isinstance(q, DroppedQuote) else q for q in inputs.dropped[name]],
        [replace(one, simulated=None, simulated_se=None) for one in implied],
        fit.economy.models[name].premia,
        price.APPROXIMATED
        if fit.optimum and price.is_approximated(fit.optimum.problem.quotes)
        else None,
    )


def _describe(result: ModelFits) -> Blocks:
    for name, model in result.models.items():
        yield from _describe_fit(name, model)
    if not (fits := {name: model.fit for name, model in result.models.items()}):
        yield "Nothing is fitted to quotes alone: the rates are fitted together with their history."
        return
    errors = ", ".join(f"{fit.rmse_relative:.1%} for {name}" for name, fit in fits.items())
    reason = f"The typical error against market prices is {errors}."
    if stopped := [name for name, fit in fits.items() if not fit.converged]:
        reason = f"The fit of {', '.join(stopped)} stopped before it settled. {reason}"
        yield Verdict("Calibration", "bad", "Not converged", reason)
    elif result.warnings:
        reason = f"Every fit converged, but with {count(len(result.warnings), 'warning')}. {reason}"
        yield Verdict("Calibration", "caution", "See warnings", reason)
    else:
        yield Verdict("Calibration", "good", "Converged", reason)


def _describe_fit(name: str, model: ModelFit) -> Blocks:
    fit, rows = model.fit, model.instruments
    state = "converged in" if fit.converged else "had not converged after"
    in_bp = "" if fit.rmse_bp is None else f", or {fit.rmse_bp:.1f} bp of normal volatility"
    yield price.model_heading(name)
    yield (
        f"The fit to {count(len(rows), 'quote')} {state} {count(fit.steps, 'step')}. "
        f"Its root-mean-square error is {fit.rmse:.4g}, or {fit.rmse_relative:.1%} of the price{in_bp}."
        + " --json gives the parameters' derivatives in the quotes."
        * bool(model.sensitivities)
    )
    if model.approximation:
        yield model.approximation
    gaps, maps = [one.model - one.market for one in model.implied if one.model and one.market], []
    if gaps and len(gaps) == len(rows):  # a price may have no volatility
        factor, unit = volatility_unit(model.implied[0])
        errors = [factor * gap for gap in gaps]
        maps = price.error_maps(rows, errors, f"volatility, {'points' if unit == '%' else unit}")
    calls_and_puts = len({getattr(row.terms, "type", None) for row in rows}) > 1
    if not (maps and calls_and_puts):  # two maps fill the width
        maps += price.price_error_maps(rows)
    yield SideBySide(maps, price.HEAT_MAP_CAPTION)
    yield Figure(
        "Implied volatilities" if name == "rates" else "Smiles",
        smiles(model.implied),
        "The closer the line runs to the circles, the better the model reproduces the market."
        + " A strike that is quoted as a call and as a put has two circles." * calls_and_puts,
    )
    dropped = Counter(row.reason for row in model.dropped)
    limits = [("binding bound", bound) for bound in fit.bounds]
    limits += [(f"{count(quotes, 'quote')} left out", reason) for reason, quotes in dropped.items()]
    yield SideBySide([*_parameters(model), Facts("Limits of the fit", limits)])
    yield from price.quote_list(rows)


def _parameters(model: ModelFit) -> Blocks:
    # Quotes say nothing of the risk premia, and a later estimate may replace them.
    values = {name: np.ravel(x) for name, x in model.fit.parameters.items() if name not in model.premia}
    dividends = []
    if len(terms := values.pop("dividend_terms", ())):
        pairs = zip(terms, values.pop("dividend_yield"), strict=True)
        dividends = [(f"{term:.3f}", number(rate, ".3%")) for term, rate in pairs]

    def listed(name: str) -> str:
        pairs = np.broadcast(values[name], np.ravel((model.parameters_se or {}).get(name, 0.0)))
        return ", ".join(number(x, ".6g") + f" ± {error:.2g}" * bool(error) for x, error in pairs)

    yield Facts("Risk-neutral parameters", [(name, listed(name)) for name in values])
    yield Table("Dividends", ("to year", "dividend yield"), dividends, labels=0)


COMMAND = Command(
    "Calibration",
    _compute,
    _describe,
    in_run=lambda spec: spec.fits,
    first_checks=[price.check_quote_tables],
    checks=(check_run_file_writable, check_fits),
    writes_files=True,
)
