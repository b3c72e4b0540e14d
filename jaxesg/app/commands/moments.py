"""`jaxesg moments`: each index's law at the horizon, and the paths that a given accuracy needs."""

from dataclasses import dataclass, field

from jaxesg.app.commands.base import Command, Context
from jaxesg.app.inputs import composed
from jaxesg.app.inputs.tracing import rests_on_measure
from jaxesg.app.render.blocks import Blocks, Table
from jaxesg.app.render.json import inline
from jaxesg.app.render.words import count, number, percent
from jaxesg.app.runfile.studies import MomentsSection
from jaxesg.models.lognormal import ReturnMoments, paths_needed, return_moments


@dataclass(frozen=True)
class IndexMoments:
    index: str
    risk_premium: float
    law: ReturnMoments = field(metadata=inline())
    paths: int
    deflated_paths: int


@dataclass(frozen=True)
class Moments:
    years: int
    measure: str
    accuracy: float
    confidence: float
    indices: list[IndexMoments]


def _moments(context: Context) -> Moments:
    file, settings = context.inputs.file, context.inputs.settings
    if not file.spec.indices:
        raise file.error("[indices]", "is missing: moments are those of black-scholes indices")
    economy, target, rows = composed(context.inputs), file.section(MomentsSection).given(), []
    rests_on_measure(settings.measure)
    with file.blaming("moments"):
        for name, index in economy.indices.items():
            law = return_moments(economy, name, settings.years, settings.measure)
            paths = (paths_needed(spread, **target) for spread in (law.variance, law.deflated_variance))
            rows.append(IndexMoments(name, index.parameters()["risk_premium"].item(), law, *paths))
    return Moments(settings.years, settings.measure, **target, indices=rows)


def _describe(result: Moments) -> Blocks:
    yield (
        f"Total returns after {count(result.years, 'year')} ({result.measure}), and the independent "
        f"paths for a mean within {result.accuracy:g} at {percent(result.confidence)} confidence."
    )
    rows = []
    for one in result.indices:
        plain = f"{one.law.mean:.4f}", number(float(one.law.variance), ".4g"), f"{one.paths:,}"
        deflated = number(float(one.law.deflated_variance), ".4g"), f"{one.deflated_paths:,}"
        rows.append([one.index, number(one.risk_premium, ".2%"), *plain, *deflated])
    headings = ("", "risk premium", "mean", "variance", "paths", "deflated variance", "deflated paths")
    yield Table("", headings, rows)


COMMAND = Command(
    "Theoretical moments",
    lambda context, _: _moments(context),
    _describe,
    in_run=lambda spec: spec.moments,
    checks=[_moments],  # they are formulas, so the surest check is to work them out
)
