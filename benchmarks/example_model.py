"""The example's economy as plain arrays, and its Euler step in Numba, for the peers."""

import numba
import numpy as np

import jaxesg

STEPS_PER_YEAR, YEARS = 250, 10
STEP = 1 / STEPS_PER_YEAR

run = jaxesg.Run.example("life-2014")
rates, index = run.economy.rates, run.economy.indices["equity"]
# One entry for each square-root process: the three factors, then the variance.
START = np.append(rates.x0, index.v0)
KAPPA, THETA, SIGMA = (
    np.append(getattr(rates, name), getattr(index, name)) for name in ("kappa", "theta", "sigma")
)
INFLOW, RETENTION, VOLATILITY = KAPPA * THETA * STEP, 1 - KAPPA * STEP, SIGMA * STEP**0.5
SHARED, OWN = float(index.rho) * STEP**0.5, float(1 - index.rho**2) ** 0.5 * STEP**0.5
# The integral of the rates' shift, by year from 0.
SHIFT = np.array([rates.shift_integral(np.float64(year)) for year in range(YEARS + 1)])


@numba.njit(inline="always", fastmath=True)
def euler(state: tuple, z: tuple) -> tuple:
    """A step of the three factors, the variance, the factors' sum so far and the log excess return."""
    a, b, c, v, total, log_excess = state
    positive = max(v, 0.0)
    root = np.sqrt(positive)
    return (
        INFLOW[0] + RETENTION[0] * a + VOLATILITY[0] * np.sqrt(max(a, 0.0)) * z[0],
        INFLOW[1] + RETENTION[1] * b + VOLATILITY[1] * np.sqrt(max(b, 0.0)) * z[1],
        INFLOW[2] + RETENTION[2] * c + VOLATILITY[2] * np.sqrt(max(c, 0.0)) * z[2],
        INFLOW[3] + RETENTION[3] * v + VOLATILITY[3] * root * z[3],
        total + a + b + c,
        log_excess + root * (SHARED * z[3] + OWN * z[4]) - STEP / 2 * positive,
    )


@numba.njit(inline="always", fastmath=True)
def five_normals(rng: np.random.Generator) -> tuple:
    return (
        rng.standard_normal(),
        rng.standard_normal(),
        rng.standard_normal(),
        rng.standard_normal(),
        rng.standard_normal(),
    )


def generators(count: int) -> numba.typed.List:
    """Independent streams of NumPy's fastest bit generator."""
    return numba.typed.List(np.random.Generator(np.random.SFC64(seed)) for seed in range(count))
