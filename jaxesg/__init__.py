"""Economic scenarios and Solvency II capital in JAX.

Importing this package turns on float64 in JAX. The API, and JAX with it, loads on first use.
"""

import os
import sys
from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

if TYPE_CHECKING:
    from jaxesg._api import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            api = import_module("jaxesg._api")
            if name in ("__all__", *api.__all__):
                return getattr(api, name)
        raise AttributeError(f"module 'jaxesg' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return [*import_module("jaxesg._api").__all__, "__version__"]
