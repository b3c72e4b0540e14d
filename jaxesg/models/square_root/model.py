"""What CIR and Heston have in common."""

from abc import abstractmethod

import numpy as np

from jaxesg.models.base import AbstractModel
from jaxesg.models.square_root.process import SquareRoot
from jaxesg.models.square_root.steps import moves_smoothly
from jaxesg.simulation.stepper import Measure


class AbstractSquareRootModel(AbstractModel):
    """A model whose `kappa`, `theta` and `sigma` describe square-root processes."""

    schemes = ("qe", "exact", "euler", "milstein", "weak2")
    has_square_roots = True

    @abstractmethod
    def process(self, measure: Measure = "risk-neutral") -> SquareRoot:
        """Its square-root processes.

        Args:
            measure: `risk-neutral`, or `real-world` for the drift with the risk premia.
        """

    def has_smooth_paths(self, scheme: str | None) -> bool:
        return moves_smoothly(self.process(), scheme)

    def reverts_in_real_world(self) -> bool:
        return bool(np.min(np.asarray(self.process("real-world").kappa)) > 0)
