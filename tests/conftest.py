import gc
import os
import tempfile
from pathlib import Path

import hypothesis
import jax
import pytest

import jaxesg
from jaxesg.app.compute.compilation_cache import use_safe_store
from jaxesg.simulation import kernels

# Most of the suite's time is compilation, which these options shorten: XLA's older code generator,
# fewer of LLVM's optimisations, and one module for a program. Each core has a worker of its own anyway.
# `make wheel-check` and `make versions` run with the defaults.
QUICK_COMPILATION = (
    "--xla_cpu_use_fusion_emitters=false",
    "--xla_backend_optimization_level=1",
    "--xla_cpu_parallel_codegen_split_count=1",
)
os.environ.setdefault("XLA_FLAGS", " ".join(QUICK_COMPILATION))
# Tracing makes millions of objects, and by default Python looks for cycles after every 700.
gc.set_threshold(100_000)
# Silent broadcasting between arrays of different rank is how paths get mixed with factors.
jax.config.update("jax_numpy_rank_promotion", "raise")

hypothesis.settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, max_examples=40
)
hypothesis.settings.load_profile("quick")


def pytest_configure(config):
    """The workers, and the processes that tests start, share a cache. By default it lasts one run."""
    folder = tempfile.TemporaryDirectory(prefix="jaxesg-compiled-")
    config.add_cleanup(folder.cleanup)
    cache = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder.name)
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    # This process has read its environment already.
    jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    use_safe_store()


def pytest_collection_modifyitems(items):
    """The folders whose files are all short go last, so that the workers finish together."""
    items.sort(key=lambda item: item.path.parent.name in {"curves", "io", "numerics", "risk"})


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
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def default_code_generator(monkeypatch):
    """The one that users' chunks get. With AVX-512 the older one can abort on a batch of a few draws."""
    monkeypatch.setitem(kernels.CPU_OPTIONS["chunk"], "xla_cpu_use_fusion_emitters", True)
    monkeypatch.setitem(kernels.CPU_OPTIONS["chunk"], "xla_backend_optimization_level", 3)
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
