"""Heston on CIR++ rates, fitted through the simulator from a distant start with several seeds.

    python benchmarks/simulated_fit.py [--sampler antithetic] [--correlation 0.5]

Without correlation the quotes come from the formula, so the true parameters are the formula's fit.
The spread over the seeds shows whether the reported standard errors are right.
"""

import argparse
from dataclasses import replace

import numpy as np

import jaxesg
from jaxesg.calibration.simulated_fit import calibrate_by_simulation

TRUTH = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.35, "rho": -0.6}
START = {"v0": 0.09, "kappa": 3.0, "theta": 0.03, "sigma": 0.2, "rho": -0.2}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sampler", default="sobol")
    parser.add_argument("--correlation", type=float, default=0.0)
    parser.add_argument("--seeds", type=int, default=8)
    arguments = parser.parse_args()
    rho = arguments.correlation
    rates = jaxesg.CIR(jaxesg.FlatCurve(0.02), kappa=[0.3], theta=[0.05], sigma=[0.12], x0=[0.04])
    correlation = jaxesg.Correlation(["rates.1", "equity"], [[1, rho], [rho, 1]])
    truth, start = (
        jaxesg.Economy(rates, {"equity": jaxesg.Heston(spot=100, **values)}, correlation)
        for values in (TRUTH, START)
    )
    strikes = np.tile([75.0, 90, 100, 110, 130], 3)
    options = jaxesg.IndexOptions(
        "equity", expiry=np.repeat([0.5, 1, 3], 5), strike=strikes, call=strikes > 100
    )
    settings = jaxesg.Settings(paths=8192, sampler=arguments.sampler)
    if options.has_formula(truth):
        prices = jaxesg.price(truth, options)
    else:
        prices = jaxesg.monte_carlo_price(truth, options, replace(settings, paths=2**20)).value
    quotes = jaxesg.Quotes(options, prices)
    fits = [
        calibrate_by_simulation(start, quotes, replace(settings, seed=100 * n + 1), objective="vol")
        for n in range(arguments.seeds)
    ]
    print(f"converged {sum(f.converged for f in fits)} of {len(fits)}; steps {[f.steps for f in fits]}")
    print("parameter     true     mean   spread  reported")
    for name, value in TRUTH.items():
        found, errors = np.array([(f.parameters[name], f.parameters_se[name]) for f in fits]).T
        print(f"{name:9} {value:8.4f} {found.mean():8.4f} {found.std(ddof=1):8.4f} {errors.mean():9.4f}")


if __name__ == "__main__":
    main()
