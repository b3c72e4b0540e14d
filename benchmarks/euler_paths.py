"""Euler paths of three-factor CIR++ with Heston: jaxesg beside NumPy and Numba.

All three take the same steps with five fresh normals each, keep float64 state, record the deflator and
the total-return index every year, and use every core. Each peer has the fastest of NumPy's bit
generators; NumPy works in place on chunks that fit the cache.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
from harness import machine, timed
from numpy.random import SFC64, Generator

import jaxesg
from jaxesg.numerics.checks import Floats
from jaxesg.simulation.chunks import worker_count

PATHS, YEARS, STEPS_PER_YEAR, REPEATS = 65_536, 10, 250, 3
STEP = 1 / STEPS_PER_YEAR
NUMPY_CHUNK = 16_384

economy = jaxesg.Run.example("life-2014").economy
rates, index = economy.rates, economy.indices["equity"]
# One column for each square-root process: the three factors, then the variance.
START = np.append(rates.x0, index.v0)
KAPPA, THETA, SIGMA = (
    np.append(getattr(rates, name), getattr(index, name)) for name in ("kappa", "theta", "sigma")
)
INFLOW, RETENTION, VOLATILITY = KAPPA * THETA * STEP, 1 - KAPPA * STEP, SIGMA * STEP**0.5
SHARED, OWN = float(index.rho) * STEP**0.5, float(1 - index.rho**2) ** 0.5 * STEP**0.5
SHIFT = np.array([rates.shift_integral(np.float64(year)) for year in range(1, YEARS + 1)])


def with_jaxesg(paths: int, noise: str) -> Floats:
    settings = jaxesg.Settings(
        paths=paths,
        years=YEARS,
        steps_per_year=STEPS_PER_YEAR,
        scheme="euler",
        sampler="pseudo",
        terms=(),
        noise=noise,
    )
    scenarios = jaxesg.simulate(economy, settings)
    return np.stack([scenarios.deflator[:, 1:].T, scenarios.total_returns["equity"][:, 1:].T])


def numpy_chunk(seed: int, precision: type) -> Floats:
    rng, out = Generator(SFC64(seed)), np.empty((2, YEARS, NUMPY_CHUNK))
    x = np.repeat(START[:, None], NUMPY_CHUNK, axis=1)
    root, z = np.empty_like(x), np.empty((5, NUMPY_CHUNK), precision)
    integral, log_excess = np.zeros((2, NUMPY_CHUNK))
    for year in range(YEARS):
        for _ in range(STEPS_PER_YEAR):
            rng.standard_normal(out=z, dtype=precision)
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
        log_cash = SHIFT[year] + STEP * integral
        out[:, year] = np.exp(-log_cash), np.exp(log_cash + log_excess)
    return out


def with_numpy(paths: int, precision: type) -> Floats:
    with ThreadPoolExecutor(worker_count()) as pool:
        chunks = pool.map(partial(numpy_chunk, precision=precision), range(paths // NUMPY_CHUNK))
        return np.concatenate(list(chunks), axis=-1)


@numba.njit(parallel=True, fastmath=True)
def numba_paths(generators: list[Generator], out: Floats) -> None:
    share = out.shape[2] // len(generators)
    for worker in numba.prange(len(generators)):
        rng = generators[np.int64(worker)]
        for path in range(worker * share, (worker + 1) * share):
            a, b, c, v = START[0], START[1], START[2], START[3]
            integral = log_excess = 0.0
            for year in range(YEARS):
                for _ in range(STEPS_PER_YEAR):
                    integral += a + b + c
                    a = euler(a, 0, rng.standard_normal())
                    b = euler(b, 1, rng.standard_normal())
                    c = euler(c, 2, rng.standard_normal())
                    z, positive = rng.standard_normal(), max(v, 0.0)
                    driver = SHARED * z + OWN * rng.standard_normal()
                    log_excess += np.sqrt(positive) * driver - STEP / 2 * positive
                    v = euler(v, 3, z)
                log_cash = SHIFT[year] + STEP * integral
                out[0, year, path] = np.exp(-log_cash)
                out[1, year, path] = np.exp(log_cash + log_excess)


@numba.njit(inline="always", fastmath=True)
def euler(x: float, n: int, normal: float) -> float:
    return INFLOW[n] + RETENTION[n] * x + VOLATILITY[n] * np.sqrt(max(x, 0.0)) * normal


def with_numba(paths: int) -> Floats:
    out = np.empty((2, YEARS, paths))
    numba_paths(numba.typed.List(Generator(SFC64(seed)) for seed in range(64)), out)
    return out


def check(name: str, out: Floats) -> None:
    """Stop unless the paths price the ten-year bond and a five-year put as the formulas do."""
    strike, kept = 3100.0, float(index.prepaid_forward(5.0))
    put = jaxesg.price(economy, jaxesg.IndexOptions("equity", expiry=5, strike=strike, call=False))[0]
    payoffs = out[0, 4] * np.maximum(strike - kept * out[1, 4], 0)
    for sample, exact in ((out[0, -1], rates.curve.discount(YEARS)), (payoffs, put)):
        if abs(sample.mean() - exact) > 4 * sample.std() / np.sqrt(len(sample)):
            raise SystemExit(f"{name} gives {sample.mean():.6g} where {exact:.6g} is right")


def main() -> None:
    entrants: dict[str, Callable[[int], Floats]] = {
        "jaxesg": partial(with_jaxesg, noise="float32"),
        'jaxesg, `noise = "float64"`': partial(with_jaxesg, noise="float64"),
        "NumPy, float32 normals": partial(with_numpy, precision=np.float32),
        "NumPy, float64 normals": partial(with_numpy, precision=np.float64),
        "Numba, parallel": with_numba,
    }
    print(machine("numba"))
    print(f"{PATHS:,} paths of {YEARS * STEPS_PER_YEAR:,} steps; best of {REPEATS}, taken in turn\n")
    compiling = {}
    for name, run in entrants.items():
        first, second = (timed(partial(run, NUMPY_CHUNK))[1].wall for _ in range(2))
        compiling[name] = "none" if name.startswith("NumPy") else f"{first - second:.1f}"
    timings: dict[str, list] = {name: [] for name in entrants}
    for _ in range(REPEATS):
        for name, run in entrants.items():
            out, timing = timed(partial(run, PATHS))
            check(name, out)
            timings[name].append(timing)
    print(
        "| | wall, s | against jaxesg | CPU ns a step | compiling, s |\n| --- | --- | --- | --- | --- |"
    )
    for name, taken in timings.items():
        wall, cpu = min(taken)
        ratio, per_step = wall / min(timings["jaxesg"]).wall, cpu / (PATHS * YEARS * STEPS_PER_YEAR)
        print(f"| {name} | {wall:.2f} | {ratio:.2f}x | {1e9 * per_step:.0f} | {compiling[name]} |")


if __name__ == "__main__":
    main()
