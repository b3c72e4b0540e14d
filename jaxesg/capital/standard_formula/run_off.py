"""The SCR of each future year, on which the risk margin is charged (articles 38 and 58)."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from jaxesg.capital.standard_formula.aggregation import (
    LAPSE,
    Charges,
    Volumes,
    life_module,
    operational,
)
from jaxesg.capital.standard_formula.stress_tests import LIFE_RISKS, UNIT_LINKED, StressTests
from jaxesg.numerics.checks import Floats
from jaxesg.regulation.rules import Rules

RUN_OFF_METHOD = (
    "Each life stress is projected policy by policy on the basic forward curve, and matched to today's "
    "simulated charge on that curve. Each year's SCR has life and operational risk, less what bonuses "
    "absorb, and no market risk."
)


class Drivers(NamedTuple):
    """The company on the forward curve, at each year from 0.

    Attributes:
        losses: by life stress, those on the policies that it hurts then.
        bonuses: the value of the discretionary benefits that remain, as a share of today's.
        provisions: the best estimate, without unit-linked contracts.
        premiums: those of the next year, without unit-linked ones.
        unit_linked_expenses: those of the next year.
    """

    losses: dict[str, Floats]
    bonuses: Floats
    provisions: Floats
    premiums: Floats
    unit_linked_expenses: Floats


def drivers_of(tests: StressTests) -> Drivers:
    """What the SCR runs off with."""
    years = tests.insurer.years

    def summed(by_product: Mapping[str, Floats]) -> Floats:
        rows = (own.reshape(len(own), -1).sum(axis=1) for own in by_product.values())
        return sum((np.pad(own, (0, years - len(own))) for own in rows), np.zeros(years))

    general = {name: own for name, own in tests.policies.items() if name != UNIT_LINKED}
    remaining = np.cumsum(tests.base.yearly_bonuses[::-1])[::-1] / tests.path.discounts[:years]
    return Drivers(
        {
            risk: summed({name: own.losses[risk] for name, own in tests.policies.items()})
            for risk in LIFE_RISKS
        },
        remaining / remaining[0] if remaining[0] > 0 else np.zeros(years),
        summed({name: own.lives * own.values for name, own in general.items()}),
        summed({name: own.premiums for name, own in general.items()}),
        summed({name: own.expenses for name, own in tests.policies.items() if name == UNIT_LINKED}),
    )


def run_off(
    gross_today: Charges, net_today: Charges, volumes: Volumes, drivers: Drivers, rules: Rules
) -> Floats:
    """The SCR of the reference undertaking at each year from 0."""
    gross, net = {}, {}
    for risk, projected in drivers.losses.items():
        before, after = (max(own.get(risk, 0.0), 0.0) for own in (gross_today, net_today))
        gross[risk] = _matched(projected, before)
        # Bonuses keep absorbing the same share. Where they add to a loss, that ratio has no bound.
        net[risk] = gross[risk] * after / before if after < before else _matched(projected, after)
    worst = np.argmax([net[risk] for risk in LAPSE], axis=0)
    basic, after_bonuses = (
        life_module(own | {"lapse": np.choose(worst, [own[risk] for risk in LAPSE])}, rules)
        for own in (gross, net)
    )
    absorbed = np.maximum(
        np.minimum(basic - after_bonuses, volumes.discretionary * drivers.bonuses), 0.0
    )
    provisions = volumes.guaranteed + volumes.discretionary + volumes.other
    earned = np.concatenate([[volumes.prior_premiums, volumes.premiums], drivers.premiums[:-1]])
    later = cast(
        Any, Volumes
    )(  # with arrays by year
        other=_matched(np.maximum(drivers.provisions, 0.0), provisions),
        premiums=earned[1:],
        prior_premiums=earned[:-1],
        unit_linked_expenses=np.append(volumes.unit_linked_expenses, drivers.unit_linked_expenses[:-1]),
    )
    return np.asarray(basic - absorbed + operational(basic, later, rules))


def _matched(projected: Floats, today: float) -> Floats:
    """A projection that starts at `today`. The gap runs off with it, and never grows."""
    share = (
        np.minimum(projected / projected[0], 1.0) if projected[0] > 0 else np.arange(len(projected)) == 0
    )
    return np.asarray(np.maximum(projected + (today - projected[0]) * share, 0.0))
