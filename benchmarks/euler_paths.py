"""Euler paths of three-factor CIR++ with Heston: jaxesg beside NumPy, Numba and vectorised C.

All take the same steps with five fresh normals each, keep float64 state, record the deflator and the
total-return index every year, and use every core. NumPy and Numba have the fastest of NumPy's bit
generators; NumPy draws float32 normals and works in place on chunks that fit the cache. C has jaxesg's
own generator, and must give the same paths. NumPy and C have chunks for up to four cores.
"""

import ctypes
import os
import platform
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numba
import numpy as np
from contest import Row, numba_compile_seconds, race, report, require_agreement
from example_model import (
    INFLOW,
    OWN,
    RETENTION,
    SHARED,
    SHIFT,
    START,
    STEP,
    STEPS_PER_YEAR,
    VOLATILITY,
    YEARS,
    euler,
    five_normals,
    generators,
    index,
    rates,
    run,
)
from harness import timed
from numpy.random import SFC64, Generator

import jaxesg
from jaxesg.numerics.checks import Floats

PATHS, NUMPY_CHUNK = 65_536, 16_384


def with_jaxesg(noise: str = "float32") -> Floats:
    settings = jaxesg.Settings(
        paths=PATHS,
        years=YEARS,
        steps_per_year=STEPS_PER_YEAR,
        scheme="euler",
        sampler="pseudo",
        terms=(),
        noise=noise,
    )
    scenarios = jaxesg.simulate(run.economy, settings)
    return np.stack([scenarios.deflator[:, 1:].T, scenarios.total_returns["equity"][:, 1:].T])


def numpy_chunk(seed: int) -> Floats:
    rng, out = Generator(SFC64(seed)), np.empty((2, YEARS, NUMPY_CHUNK))
    x = np.repeat(START[:, None], NUMPY_CHUNK, axis=1)
    root, z = np.empty_like(x), np.empty((5, NUMPY_CHUNK), np.float32)
    integral, log_excess = np.zeros((2, NUMPY_CHUNK))
    for year in range(YEARS):
        for _ in range(STEPS_PER_YEAR):
            rng.standard_normal(out=z, dtype=np.float32)
            integral += x[:3].sum(axis=0)
            np.maximum(x, 0, out=root)
            log_excess -= STEP / 2 * root[3]
            np.sqrt(root, out=root)
            log_excess += root[3] * (SHARED * z[3] + OWN * z[4])
            root *= z[:4]
            root *= VOLATILITY[:, None]
            x *= RETENTION[:, None]
            x += INFLOW[:, None]
            x += root
        log_cash = SHIFT[year + 1] + STEP * integral
        out[:, year] = np.exp(-log_cash), np.exp(log_cash + log_excess)
    return out


def with_numpy() -> Floats:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        chunks = pool.map(numpy_chunk, range(PATHS // NUMPY_CHUNK))
        return np.concatenate(list(chunks), axis=-1)


@numba.njit(parallel=True, fastmath=True)
def numba_paths(streams: list[Generator], out: Floats) -> None:
    share = out.shape[2] // len(streams)
    for worker in numba.prange(len(streams)):
        rng = streams[np.int64(worker)]
        for path in range(worker * share, (worker + 1) * share):
            state = (START[0], START[1], START[2], START[3], 0.0, 0.0)
            for year in range(YEARS):
                for _ in range(STEPS_PER_YEAR):
                    state = euler(state, five_normals(rng))
                log_cash = SHIFT[year + 1] + STEP * state[4]
                out[0, year, path] = np.exp(-log_cash)
                out[1, year, path] = np.exp(log_cash + state[5])


def with_numba() -> Floats:
    out = np.empty((2, YEARS, PATHS))
    numba_paths(generators(64), out)
    return out


def build_c(folder: str) -> Callable[[], Floats]:
    library, source = Path(folder, "euler.so"), Path(__file__).with_name("euler_step.c")
    wide = ["-mprefer-vector-width=512"] if platform.machine() == "x86_64" else []
    flags = ["-O3", "-march=native", "-ffast-math", "-fPIC", *wide]
    # Linking with -ffast-math would make the whole process flush tiny numbers to zero.
    subprocess.run(["cc", *flags, "-c", source, "-o", library.with_suffix(".o")], check=True)
    subprocess.run(["cc", "-shared", library.with_suffix(".o"), "-o", library, "-lm"], check=True)
    paths = ctypes.CDLL(str(library)).paths
    model = np.concatenate([START, INFLOW, RETENTION, VOLATILITY, [SHARED, OWN]])

    def chunk(first: int) -> Floats:
        out = np.empty((2, YEARS, NUMPY_CHUNK))
        paths(model.ctypes, first, NUMPY_CHUNK, YEARS, STEPS_PER_YEAR, out.ctypes)
        log_cash = SHIFT[1:, None] + out[0]
        return np.exp([-log_cash, log_cash + out[1]])

    def with_c() -> Floats:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return np.concatenate(list(pool.map(chunk, range(0, PATHS, NUMPY_CHUNK))), axis=-1)

    return with_c


def check(name: str, out: Floats) -> None:
    """Stop unless the paths price the ten-year bond and a five-year put as the formulas do."""
    strike, kept = 3100.0, float(index.prepaid_forward(5.0))
    option = jaxesg.IndexOptions("equity", expiry=5, strike=strike, call=False)
    put, payoffs = (
        jaxesg.price(run.economy, option)[0],
        out[0, 4] * np.maximum(strike - kept * out[1, 4], 0),
    )
    for sample, exact in ((out[0, -1], rates.curve.discount(YEARS)), (payoffs, put)):
        require_agreement(name, sample.mean(), exact, sample.std() / np.sqrt(len(sample)))


def main() -> None:
    entrants = {"jaxesg": with_jaxesg, "float64": partial(with_jaxesg, "float64")}
    entrants |= {"numba": with_numba, "numpy": with_numpy}
    with tempfile.TemporaryDirectory() as folder:
        if shutil.which("cc"):
            entrants["c"], building = timed(partial(build_c, folder))
        laps = race(entrants, check)
    work = f"CIR3++ with Heston, Euler, {PATHS:,} paths x {YEARS * STEPS_PER_YEAR:,} steps"
    in_numba = laps["numba"]._replace(compiling=numba_compile_seconds(numba_paths))
    rows = [
        Row(work, "parallel Numba", laps["float64"], in_numba, "float64 / float64"),
        Row(work, "parallel Numba", laps["jaxesg"], in_numba, "float32 / float64"),
        Row(work, "vectorised NumPy", laps["jaxesg"], laps["numpy"], "float32 / float32"),
    ]
    if "c" in laps:
        gaps = np.abs(np.log(entrants["c"]() / with_jaxesg()))
        if not np.median(gaps) < 1e-4:  # jaxesg also corrects the mean of Euler's sum, by 2e-5
            raise SystemExit(f"C's paths differ from jaxesg's by {np.median(gaps):.2g}")
        in_c = laps["c"]._replace(compiling=building.wall)
        rows.append(Row(work, "vectorised C", laps["jaxesg"], in_c, "float32 / float32"))
    report(rows)


if __name__ == "__main__":
    main()
