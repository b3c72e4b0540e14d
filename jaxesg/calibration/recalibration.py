"""A whole economy as a differentiable function of its curve and its option quotes."""

from collections.abc import Mapping

import equinox as eqx
from jax import Array

from jaxesg.calibration.sensitivity import LinearisedFit
from jaxesg.models.economy import Economy
from jaxesg.pricing.quotes import Quotes
from jaxesg.pricing.swaptions import Swaptions


def quoted(fit: LinearisedFit) -> Array:
    """A fit's quotes as the market gives them: volatilities for swaptions, and otherwise prices."""
    economy, quotes = fit.problem.economy, fit.problem.quotes
    if isinstance(quotes.instruments, Swaptions):
        return quotes.volatilities(economy, quotes.prices)
    return quotes.prices


def recalibrated(
    economy: Economy, fits: Mapping[str, LinearisedFit], quotes: Mapping[str, Array]
) -> Economy:
    """`economy` fitted again, to first order, to quotes in the form of `quoted`.

    The rates come first, since an index is fitted on top of them. The curve is that of `economy`.
    """
    for name in (name for name in economy.models if name in fits):
        old = fits[name].problem.quotes
        new: Quotes = eqx.tree_at(lambda held: held.prices, old, quotes[name])
        if isinstance(old.instruments, Swaptions):
            new = Quotes.from_volatilities(
                economy, old.instruments, quotes[name], old.vol_type, old.shift
            )
        economy = economy.with_parameters(fits[name](new, economy))
    return economy
