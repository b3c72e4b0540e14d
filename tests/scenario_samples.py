"""A made-up scenario set with every kind of series. It needs no compilation."""

import numpy as np

from jaxesg.simulation.scenarios import ScenarioSet
from jaxesg.simulation.settings import Settings

YIELDS = {"equity": 0.025, "DAX": 0.01, "property": 0.04}
KINDS = {"equity": "equity", "DAX": "equity", "property": "property"}


def made_up(paths=6, years=2, per_year=1, seed=0, yields=YIELDS):
    settings = Settings(paths=paths, years=years, outputs_per_year=per_year, terms=(0.25, 10))
    rng, times = np.random.default_rng(seed), np.array(settings.times)

    def noise(*more):
        return rng.normal(0, 0.05, (paths, len(times), *more))

    def level():
        return np.exp(noise() * times[None])

    returns = {name: level() for name in yields}
    levels = (
        "inflation_index",
        "real_zcb_10",
        "credit_Baa_tr",
        "credit_Baa_survival",
        "credit_Baa_zcb_10",
    )
    return ScenarioSet(
        deflator=level(),
        cash=level(),
        short_rate=noise(),
        bonds=np.exp(noise(2)),
        prices={name: 80 * returns[name] * np.exp(-q * times[None]) for name, q in yields.items()},
        total_returns=returns,
        factors={name: level() for name in levels}
        | {name: noise() for name in ("real_short_rate", "credit_Baa_spread", "default_intensity")},
        settings=settings,
    )


def assert_same(read, written, rtol=0.0, atol=0.0):
    for part in ("prices", "total_returns", "factors"):
        assert getattr(read, part).keys() == getattr(written, part).keys()
    assert read.settings.terms == written.settings.terms
    found = read.columns()
    for name, values in written.columns().items():
        np.testing.assert_allclose(found[name], values, rtol=rtol, atol=atol, err_msg=name)
