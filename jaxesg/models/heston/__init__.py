"""Heston's model of an index with stochastic variance."""

from jaxesg.models.heston.model import Heston as Heston
