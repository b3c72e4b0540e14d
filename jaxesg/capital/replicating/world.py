"""Moved to `simulator`."""

from jaxesg.capital.replicating.simulator import PoolSimulator

World = PoolSimulator
