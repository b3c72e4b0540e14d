"""Tables 2 to 4 and the sensitivities of Jørgensen and Slipsager (2016)."""

import numpy as np
from harness import shown, sizes, write_table

import jaxesg
from jaxesg.simulation.scenarios import observe_chunks

TABLE_1 = jaxesg.Run.example("dsa").economy
EXPECTED_PRICE = 106.9719505679
# Tables 2 and 3, by paths and steps: the RMSE of Euler's scheme and of the exact one, and Euler's bias.
PRINTED_ERRORS = {
    (20_000, 12): (0.106, 0.105, -0.022),
    (80_000, 24): (0.052, 0.052, -0.001),
    (320_000, 48): (0.026, 0.026, -0.003),
    (1_280_000, 96): (0.013, 0.013, -0.002),
}
FIGURES = ("mean", "VaR", "cVaR", "upside", "expected upside")
# Table 4, which has no mean.
PRINTED_WEALTH = {
    "exact": ("", "2,354,375", "2,766,315", "10,473,906", "11,566,198"),
    "euler": ("", "2,344,780", "2,756,375", "10,441,373", "11,520,938"),
}
# The paper plots its grids without listing them.
GRIDS = {
    "sigma_s": [0.05, 0.14, 0.25],
    "alpha": [0.05, 0.7],
    "xi": [0.01, 0.08],
    "sigma_x": [0.0, 0.02],
    "kappa": [0.05, 0.1, 0.7],
    "theta": [0.01, 0.06],
    "sigma_r": [0.005, 0.03],
    "rho": [-0.9, -0.5, 0.5, 0.9],
}


def price_error(scheme: str, steps: int, paths: int, seed: int) -> tuple[jaxesg.Estimate, float]:
    """The bias of the stock price in a year, and the variance of one path's price."""
    settings = jaxesg.Settings(
        paths=paths,
        years=1,
        steps_per_year=steps,
        scheme=scheme,
        terms=(1.0,),
        measure="real-world",
        sampler="pseudo",
        seed=seed,
        chunk=8192,
    )
    chunks = observe_chunks(TABLE_1, settings)
    prices = np.concatenate([chunk.prices["equity"][:, -1] for chunk in chunks])
    return jaxesg.Estimate(prices.mean() - EXPECTED_PRICE, prices.std() / np.sqrt(paths)), prices.var()


def log_euler_bias(steps: int) -> float:
    """The bias of Euler's step of equation (7), for ln S. It is Gaussian, so needs no simulation."""
    sde, covariance = TABLE_1.sde(), np.zeros((4, 4))
    mean = np.array([np.log(TABLE_1.spot), TABLE_1.x0, TABLE_1.r0, 0.0])
    growth = np.eye(4) + sde.slope / steps
    for _ in range(steps):
        mean = growth @ mean + sde.constant / steps
        covariance = growth @ covariance @ growth.T + sde.loadings @ sde.loadings.T / steps
    return float(np.exp(mean[0] + covariance[0, 0] / 2)) - EXPECTED_PRICE


def estimation_errors(sample: int) -> None:
    rows = []
    for seed, ((paths, steps), printed) in enumerate(PRINTED_ERRORS.items()):
        bias, variance = price_error("euler", steps, sample, seed)
        exact_variance = price_error("exact", 1, sample, seed)[1]
        squared_bias = max(bias.value**2 - bias.se**2, 0.0)
        rows.append(
            {
                "paths": f"{paths:,}",
                "Euler steps": steps,
                "RMSE of Euler: printed": printed[0],
                "RMSE of Euler: jaxesg": f"{np.sqrt(squared_bias + variance / paths):.3f}",
                "RMSE of exact: printed": printed[1],
                "RMSE of exact: jaxesg": f"{np.sqrt(exact_variance / paths):.3f}",
                "bias of Euler: printed": printed[2],
                "bias in logs": f"{log_euler_bias(steps):.4f}",
                "bias in levels": shown(bias, 3),
            }
        )
    write_table(
        "danish-errors",
        rows,
        "The error of a Monte Carlo mean of the stock price in a year. jaxesg steps the price in "
        f"levels, and its RMSE comes from the bias and variance of {sample:,} single paths. The bias "
        "of stepping its logarithm is in closed form.",
    )


def wealth(paths: int) -> None:
    rows = [{"figure": name} for name in FIGURES]
    for scheme, printed in PRINTED_WEALTH.items():
        settings = jaxesg.Settings(paths=paths, scheme=scheme, seed=1)
        outcome = jaxesg.pension_outcome(TABLE_1, jaxesg.PensionSaver(), settings)
        for row, theirs, ours in zip(rows, printed, outcome, strict=True):
            row |= {f"printed, `{scheme}`": theirs, f"jaxesg, `{scheme}`": shown(ours, 0)}
    write_table(
        "danish-wealth", rows, f"The saver's wealth in 40 years, from {paths:,} antithetic paths."
    )


def sensitivities(paths: int) -> None:
    settings, rows = jaxesg.Settings(paths=paths, seed=1), []
    for found in jaxesg.pension_sensitivities(TABLE_1, jaxesg.PensionSaver(), settings, GRIDS):
        gaps = [shown(jaxesg.Estimate(100 * gap.value, 100 * gap.se), 2) for gap in found.scheme_gap[1:]]
        change = f"`{found.parameter}` = {found.value:g}"
        rows.append({"change": change} | dict(zip(FIGURES[1:], gaps, strict=True)))
    write_table(
        "danish-sensitivities",
        rows,
        f"(exact - Euler) / exact in %, from {paths:,} paths with one parameter changed at a time.",
    )


if __name__ == "__main__":
    size = sizes(__doc__, wealth_paths=4_000_000, error_paths=20_000_000, sensitivity_paths=200_000)
    wealth(size.wealth_paths)
    estimation_errors(size.error_paths)
    sensitivities(size.sensitivity_paths)
