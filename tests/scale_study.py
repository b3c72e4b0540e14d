"""A user's script, with a liability of its own. It saves its figures for the tests to compare.

python scale_study.py FILE STUDY [OPTION=VALUE]..., with the options of `jaxesg.computing`.
"""

import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxesg
from jaxesg.capital.directional import by_autodiff
from jaxesg.capital.horizon import Horizon
from jaxesg.capital.polynomials import Coordinates
from jaxesg.capital.replicating.simulator import PoolSimulator
from jaxesg.insurance.gradient import own_funds_gradient

ECONOMY = jaxesg.Economy(
    jaxesg.DeterministicRates(jaxesg.FlatCurve(0.02)),
    {"equity": jaxesg.BlackScholes(spot=1.0, sigma=0.2, risk_premium=0.04)},
)
# Neither the paths nor the draws of a chunk divide evenly among three devices.
SETTINGS = jaxesg.Settings(paths=2002, years=3, steps_per_year=1, chunk=256, seed=5)
NESTED = jaxesg.Nested(outer=1000, inner=300)


class Guarantee(jaxesg.AbstractLiability):
    """Capital that tops a fund up to a floor."""

    floor: float = 100.0
    assets: float = 130.0
    years: int = eqx.field(static=True, default=3)

    def start(self, market):
        return ()

    def step(self, state, year, market):
        fund, last = 100 * market.total_returns["equity"], year == self.years
        benefits = jnp.maximum(fund, self.floor)
        left = (self.assets - 100) * market.cash + fund - benefits
        return state, jaxesg.CashFlows(last * left, last * benefits)


def capital(method=NESTED, progress=None, book=None):
    found = jaxesg.scr(ECONOMY, book or Guarantee(), SETTINGS, method, progress)
    return {"scr": np.array([*found.scr, found.inner_se]), "funds": found.own_funds_in_one_year}


def adaptive(progress=None):
    return capital(jaxesg.Adaptive(outer=1000, tolerance=0.02), progress)


def scenarios():
    return jaxesg.simulate(ECONOMY, SETTINGS).columns()


def everything():
    """Each kind of kernel: with its draws first or last, in mirrored halves, or summed."""
    horizon = Horizon(ECONOMY, Guarantee(), SETTINGS, 4, None)
    outer = horizon.outer(50)
    paths = jax.tree.leaves([vars(chunk) for chunk in PoolSimulator(horizon).paths(outer, 7)])
    return {
        **scenarios(),
        **capital(),
        **{f"adaptive {name}": figure for name, figure in adaptive().items()},
        "derivatives": by_autodiff(horizon, Coordinates.of(outer.states), 9).delta,
        "paths": np.concatenate([leaf.ravel() for leaf in paths]),
        "gradient": np.array(own_funds_gradient(ECONOMY, Guarantee(), SETTINGS).own_funds),
    }


def stalled():
    """The adaptive run, which stops for good part of the way through one of its later loops."""
    loops = 0

    def stall(done, total):
        nonlocal loops
        loops += done == total
        if loops >= 3 and total / 2 < done < total:
            print("stalled", flush=True)
            sys.stdin.read()

    jaxesg.app.compute.checkpoint._BATCH_BYTES = 2**15
    return adaptive(stall)


if __name__ == "__main__":
    file, study, *options = sys.argv[1:]
    with jaxesg.computing(**dict(option.split("=") for option in options)) as used:
        np.savez(file, **globals()[study]())
    print(used)
