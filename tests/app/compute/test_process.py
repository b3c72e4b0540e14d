"""What a command's process assumes of JAX: its backends and its cache of compiled code."""

import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from jax._src.compilation_cache import compress_executable

from jaxesg.app.compute.compilation_cache import Store

pytestmark = pytest.mark.versions

# JAX tries to start every backend that is registered, as it would a GPU's.
STAND_IN = """
from jax.extend.backend import register_backend_factory
def start():
    print("stand-in started")
    raise RuntimeError("it is no real backend")
register_backend_factory("stand_in", start)
"""
COMMAND = "from jaxesg.app.cli import app; app({}, standalone_mode=False)"
RUN_FILE = '[curve]\nflat = 0.02\n[rates]\nmodel = "deterministic"\n[scenarios]\npaths = 8\nyears = 1\n'


def python(code, folder, **environment):
    clean = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    environment = clean | {"XDG_CACHE_HOME": str(folder)} | environment
    (folder / "run.toml").write_text(RUN_FILE)
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
@pytest.mark.parametrize(("options", "started"), [([], True), (["--device", "cpu"], False)])
def test_a_command_on_the_cpu_starts_no_other_backend(options, started, tmp_path):
    said = python(STAND_IN + COMMAND.format(["simulate", "run.toml", *options]), tmp_path).stdout
    assert "Computed on the CPU" in said
    assert ("stand-in started" in said) == started


@pytest.mark.slow
def test_a_clusters_client_starts_no_other_backend(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and never listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        command = COMMAND.format(["simulate", "run.toml", "--device", "gpu", "--scheduler", address])
        hurry = "from jaxesg.app.compute import cluster; cluster.CONNECT_SECONDS = 0.2\n"
        done = python(f"{STAND_IN}{hurry}{command}\nimport jax; print(jax.numpy.ones(()))", tmp_path)
    assert "cannot reach" in done.stderr and done.stdout == "1.0\n"


def test_a_program_stays_on_the_cpu_until_it_asks_for_a_gpu(tmp_path):
    code = """
import jaxesg
with jaxesg.computing(device="cpu"):
    curve = jaxesg.FlatCurve(0.5)
print("asking")
try:
    jaxesg.computing(device="gpu").__enter__()
except jaxesg.InputError:
    pass
print(curve.log_discount(2.0))
"""
    assert python(STAND_IN + code, tmp_path).stdout == "asking\nstand-in started\n-1.0\n"


@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder is redirected through XDG")
def test_a_torn_cache_heals_quietly_and_keeps_to_its_limit(tmp_path):
    code = """
import jax
from jaxesg.app.compute.process import prepare_process
prepare_process(None)
jax.monitoring.register_event_listener(lambda name, **_: name.endswith("cache_hits") and print("hit"))
print(jax.config.values["jax_compilation_cache_max_size"], jax.jit(lambda x: x + 1)(1))
"""
    assert python(code, tmp_path).stdout == f"{2**30} 2\n"
    (file,) = (tmp_path / "jaxesg").iterdir()
    file.write_bytes(file.read_bytes()[:-20])
    (old := file.with_name("old-cache")).write_bytes(bytes(10**6))
    os.utime(old, (0, 0))
    healing = python(code, tmp_path, JAX_COMPILATION_CACHE_MAX_SIZE="1000000")
    assert (healing.stdout, healing.stderr) == ("1000000 2\n", "") and not old.exists()
    assert python(code, tmp_path).stdout.startswith("hit\n")


def program(seed):
    return compress_executable(np.random.default_rng(seed).bytes(1000))


@pytest.mark.parametrize("damage", [lambda x: x[:-9], lambda x: b"", lambda x: bytes(len(x))])
def test_a_damaged_program_is_a_miss_and_is_replaced(damage, tmp_path):
    store = Store(tmp_path, -1)
    store.put("key", damage(program(1)))
    assert store.get("key") is None
    store.put("key", program(1))
    assert store.get("key") == program(1)


def test_the_programs_used_longest_ago_go_first_and_other_files_stay(tmp_path):
    (tmp_path / "notes.txt").write_bytes(bytes(10**5))
    store = Store(tmp_path, 5000)
    for number in range(4):
        store.put(str(number), program(number))
        os.utime(tmp_path / f"{number}-cache", (number, number))
    store.get("0")
    store.put("4", program(4))
    assert {file.name for file in tmp_path.iterdir()} == {"notes.txt", *(f"{n}-cache" for n in "0234")}


def test_stores_that_share_a_folder_never_see_part_of_a_program(tmp_path):
    def work(seed):
        store, hits = Store(tmp_path, 10_000), 0
        for number in np.random.default_rng(seed).integers(20, size=200):
            if (found := store.get(str(number))) is None:
                store.put(str(number), program(number))
            else:
                hits += 1
                assert found == program(number)
        return hits

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(work, range(4))) > 0
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) <= 13_000


def test_a_folder_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    store = Store(tmp_path / "file" / "cache", 5000)
    store.put("key", program(1))
    assert store.get("key") is None
