"""Importing must not claim a device: a backend that starts takes most of a GPU's memory."""

import subprocess
import sys

EVERY_MODULE = """
import importlib, pkgutil, jax, jaxesg
from jax._src.xla_bridge import backends_are_initialized

for module in pkgutil.walk_packages(jaxesg.__path__, "jaxesg."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
        assert not backends_are_initialized(), f"importing {module.name} starts a backend"
jax.devices()
assert backends_are_initialized(), "a started backend goes unnoticed"
"""


def test_no_import_starts_a_backend():
    done = subprocess.run([sys.executable, "-c", EVERY_MODULE], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
