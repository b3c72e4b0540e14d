import os
from pathlib import Path

import hypothesis
import jax
import pytest

import jaxesg
from jaxesg.app.compute.compilation_cache import use_safe_store
from jaxesg.simulation import kernels

# Most of the suite's time is compilation, and XLA's older code generator takes half as long.
# `make wheel-check` runs the example with the default one.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
# Silent broadcasting between arrays of different rank is how paths get mixed with factors.
jax.config.update("jax_numpy_rank_promotion", "raise")
# The processes of a test run may share a compilation cache.
use_safe_store()

hypothesis.settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, max_examples=40
)
hypothesis.settings.load_profile("quick")


@pytest.fixture(scope="session")
def example():
    return jaxesg.Run.example("life-2014")


@pytest.fixture(scope="session")
def economy(example):
    return example.economy


@pytest.fixture(scope="session")
def books(example):
    """Two readings of the insurer of Zheng (2018, chapter 8): contracts in force, and new ones."""
    from support import new_business

    return {"in force": example.insurer, "new": new_business(10_000)}


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """An empty working folder, and no cache of compiled code in the user's home."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")


@pytest.fixture
def default_code_generator(monkeypatch):
    """The one that users' chunks get. With AVX-512 the older one can abort on a batch of a few draws."""
    monkeypatch.setitem(kernels.CPU_OPTIONS["chunk"], "xla_cpu_use_fusion_emitters", True)
    kernels.compiled.cache_clear()
    yield
    kernels.compiled.cache_clear()


@pytest.fixture(scope="session")
def market():
    """The folder of real third-party files, which are not part of the project."""
    if not (folder := os.environ.get("JAXESG_TEST_MARKET")):
        pytest.skip("set JAXESG_TEST_MARKET to a folder of real market files")
    return Path(folder)


@pytest.fixture(scope="module", autouse=True)
def bounded_compiled_code():
    """Each compiled program maps memory, and Linux aborts a process at 65,530 mappings."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_text().count("\n") > 30_000:
        jax.clear_caches()
