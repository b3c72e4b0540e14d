"""Euler paths of Heston's model: jaxesg beside diffrax, QuantLib and pyesg.

All take the same steps with two fresh normals each, keep float64 state, return the index at each year's
end, and use every core. diffrax steps a chunk as one vector, with float32 Philox noise and no adjoint.
QuantLib and pyesg hold the interpreter's lock, so they get a process a core, up to eight.
"""

import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numpy as np
import pyesg
import QuantLib as ql  # noqa: N813
from contest import Row, race, report, require_agreement

import jaxesg
from jaxesg.numerics.checks import Floats

PATHS, CHUNK, YEARS, STEPS_PER_YEAR = 32_768, 4096, 5, 250
STEPS = YEARS * STEPS_PER_YEAR
RATE, V0, KAPPA, THETA, SIGMA, RHO = 0.02, 0.0494, 5.4144, 0.0461, 0.7054, -0.6411


def economy() -> jaxesg.Economy:
    index = jaxesg.Heston(spot=1.0, v0=V0, kappa=KAPPA, theta=THETA, sigma=SIGMA, rho=RHO)
    return jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(RATE)), {"equity": index})


def with_jaxesg(model: jaxesg.Economy, noise: str) -> Floats:
    settings = jaxesg.Settings(
        paths=PATHS,
        years=YEARS,
        steps_per_year=STEPS_PER_YEAR,
        scheme="euler",
        sampler="pseudo",
        terms=(),
        noise=noise,
    )
    return jaxesg.simulate(model, settings).prices["equity"][:, 1:]


@jax.jit
def diffrax_chunk(seed: int) -> jax.Array:
    def drift(time: float, y: tuple, _: None) -> tuple:
        return RATE - jnp.maximum(y[1], 0) / 2, KAPPA * (THETA - y[1])

    noise = jax.ShapeDtypeStruct((2, CHUNK), jnp.float32)

    def diffusion(time: float, y: tuple, _: None) -> lineax.FunctionLinearOperator:
        root = jnp.sqrt(jnp.maximum(y[1], 0))
        return lineax.FunctionLinearOperator(
            lambda dw: (root * (RHO * dw[0] + (1 - RHO**2) ** 0.5 * dw[1]), SIGMA * root * dw[0]), noise
        )

    brownian = diffrax.UnsafeBrownianPath(noise, jax.random.key(seed, impl="philox4x32"))
    solution = diffrax.diffeqsolve(
        diffrax.MultiTerm(diffrax.ODETerm(drift), diffrax.ControlTerm(diffusion, brownian)),
        diffrax.Euler(),
        t0=0.0,
        t1=YEARS,
        dt0=1 / STEPS_PER_YEAR,
        y0=(jnp.zeros(CHUNK), jnp.full(CHUNK, V0)),
        saveat=diffrax.SaveAt(ts=jnp.arange(1.0, YEARS + 1)),
        adjoint=diffrax.ForwardMode(),
        max_steps=STEPS + 1,
    )
    return jnp.exp(solution.ys[0]).T


def quantlib_chunk(seed: int) -> Floats:
    curves = [ql.FlatForward(0, ql.NullCalendar(), rate, ql.Actual365Fixed()) for rate in (RATE, 0.0)]
    market = *map(ql.YieldTermStructureHandle, curves), ql.makeQuoteHandle(1.0)
    process = ql.HestonProcess(*market, V0, KAPPA, THETA, SIGMA, RHO, ql.HestonProcess.PartialTruncation)
    uniforms = ql.UniformRandomSequenceGenerator(2 * STEPS, ql.UniformRandomGenerator(seed + 1))
    normals = ql.GaussianRandomSequenceGenerator(uniforms)
    generator = ql.GaussianMultiPathGenerator(process, ql.TimeGrid(YEARS, STEPS), normals, False)
    out = np.empty((CHUNK, YEARS))
    for row in out:
        path = generator.next().value()[0]
        row[:] = [path[year * STEPS_PER_YEAR] for year in range(1, YEARS + 1)]
    return out


def pyesg_chunk(seed: int) -> Floats:
    """It steps the index itself, where the others step its logarithm."""
    process = pyesg.HestonProcess(mu=RATE, theta=THETA, kappa=KAPPA, sigma=SIGMA, rho=RHO)
    state, rng, out = (
        np.tile([1.0, V0], (CHUNK, 1)),
        np.random.RandomState(seed),
        np.empty((CHUNK, YEARS)),
    )
    for year in range(YEARS):
        for _ in range(STEPS_PER_YEAR):
            state = process.step(state, 1 / STEPS_PER_YEAR, rng)
        out[:, year] = state[:, 0]
    return out


def in_chunks(pool: Executor, chunk: Callable[[int], Floats], paths: int = PATHS) -> Floats:
    return np.concatenate(list(pool.map(chunk, range(paths // CHUNK))))


def main() -> None:
    model = economy()
    put = jaxesg.price(model, jaxesg.IndexOptions("equity", expiry=YEARS, strike=1.0, call=False))[0]

    def check(name: str, levels: Floats) -> None:
        payoffs = np.exp(-RATE * YEARS) * np.maximum(1 - levels[:, -1], 0)
        require_agreement(name, payoffs.mean(), put, payoffs.std() / np.sqrt(PATHS))

    cores, fresh = min(os.cpu_count(), PATHS // CHUNK), multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(cores) as threads, ProcessPoolExecutor(cores, fresh) as processes:
        peers = {
            "diffrax": partial(in_chunks, threads, lambda seed: np.asarray(diffrax_chunk(seed))),
            "QuantLib": partial(in_chunks, processes, quantlib_chunk),
            "pyesg": partial(in_chunks, processes, pyesg_chunk),
        }
        warm_up = {name: partial(work, cores * CHUNK) for name, work in peers.items()}
        ours = {noise: partial(with_jaxesg, model, noise) for noise in ("float32", "float64")}
        laps = race(ours | peers, check, 3, warm_up)
    work = f"Heston, Euler, {PATHS:,} paths x {STEPS:,} steps"
    rows = [Row(work, "diffrax", laps["float32"], laps["diffrax"], "float32 / float32")]
    rows += [
        Row(work, peer, laps[noise], laps[peer], f"{noise} / float64")
        for peer in ("QuantLib", "pyesg")
        for noise in ("float64", "float32")
    ]
    report(rows)


if __name__ == "__main__":
    main()
