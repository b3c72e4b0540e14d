import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxesg.app.render.json import HIDDEN, OPTIONAL, PREFIXED, inline, to_json
from jaxesg.risk.estimate import Estimate


class Order(NamedTuple):
    value: float
    note: str | None


@dataclass(frozen=True)
class Sample:
    mean: Estimate[float]
    unknown: None
    absent: None = field(metadata=OPTIONAL)
    private: int = field(metadata=HIDDEN)
    chosen: Order = field(metadata=inline("note", "value"))
    weak: Order = field(metadata=PREFIXED)
    by_year: dict[int, Estimate[float]]
    others: tuple[object, ...]


def test_fields_are_laid_out_in_order_as_their_metadata_says():
    others = (Path("a.csv"), np.arange(2.0), np.bool_(True), Order(1, "x"))
    sample = Sample(
        Estimate(1, 2), None, None, 3, Order(4, None), Order(5, "y"), {1: Estimate(6, 7)}, others
    )
    assert json.dumps(to_json(sample)) == (
        '{"mean": 1, "mean_se": 2, "unknown": null, "note": null, "value": 4, '
        '"weak": 5, "weak_note": "y", "by_year": {"1": 6, "1_se": 7}, '
        '"others": ["a.csv", [0.0, 1.0], true, {"value": 1, "note": "x"}]}'
    )
