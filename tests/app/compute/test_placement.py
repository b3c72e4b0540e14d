"""Devices, checkpoints and the errors of a cluster. test_scale.py has the runs at scale."""

import json
import pickle
import socket
from functools import partial
from pathlib import Path
from types import ModuleType

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scale_study import Guarantee
from support import as_json, invoke

import jaxesg
from jaxesg import InputError, Settings
from jaxesg.app.compute import checkpoint, cluster, cluster_worker, computing, software
from jaxesg.app.compute.encoding import decode, encode
from jaxesg.app.compute.fingerprint import digest
from jaxesg.app.compute.pickling import dumps
from jaxesg.errors import JaxesgWarning
from jaxesg.risk.estimate import Moments
from jaxesg.simulation import devices
from jaxesg.simulation.chunks import map_chunks

GB = 2**30
RUN_FILE = (
    '[curve]\nzero_rates = "zeros.csv"\nufr = 0.03\nalpha = 0.1\n[rates]\nmodel = "deterministic"\n'
    "[scenarios]\npaths = 40\nyears = 1\nchunk = 8\n"
)


class StandIn:
    platform, device_kind = "gpu", "Stand-in"

    def __init__(self, memory):
        self.memory_stats = lambda: memory and {"bytes_limit": memory}


@pytest.fixture
def run_file(elsewhere):
    Path("zeros.csv").write_text("maturity,rate\n1,0.02\n10,0.03\n")
    Path("run.toml").write_text(RUN_FILE)


@pytest.mark.parametrize(
    ("memories", "chunk"),
    [
        ([3 * GB], 2**14),
        ([12 * GB], 2**16),
        ([60 * GB], 2**17),
        ([12 * GB, 3 * GB], 2**15),
        ([None], 2**15),
    ],
)
def test_chunks_follow_the_memory_of_a_gpu_unless_they_are_given(memories, chunk, run_file, monkeypatch):
    assert Settings().chunk == 2048 or jax.default_backend() != "cpu"
    monkeypatch.setattr(devices, "local_devices", lambda: list(map(StandIn, memories)))
    assert Settings().chunk == chunk
    assert jaxesg.Run.from_file("run.toml").settings.chunk == 8
    assert jaxesg.Run.from_file("run.toml", {"scenarios.chunk": None}).settings.chunk == chunk


def test_a_tiny_chunk_does_not_abort_the_compiler():
    certain = jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(0.02)))
    scenarios = jaxesg.simulate(certain, Settings(paths=40, years=1, chunk=8))
    np.testing.assert_allclose(scenarios.deflator[:, 1], np.exp(-0.02))


def test_every_thread_uses_the_chosen_device():
    with jaxesg.computing(device="cpu"):
        assert set(map_chunks(lambda *_: jax.default_device.value, 9, 1)) == {"cpu"}


def test_a_run_says_what_it_used(run_file):
    assert "Computed on the CPU" in invoke("simulate", "run.toml", "--device", "cpu").stdout
    assert json.loads(Path("jaxesg-output/manifest.json").read_text())["device"]["platform"] == "cpu"
    assert "cannot be 'tpu'" in invoke("simulate", "run.toml", "--device", "tpu", status=2).stderr


def test_a_missing_gpu_is_an_error(run_file):
    if jax.default_backend() == "gpu":
        pytest.skip("there is one")
    assert "finds no GPU" in invoke("simulate", "run.toml", "--device", "gpu", status=2).stderr


def test_a_cluster_that_cannot_be_had_is_an_error(run_file, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    command = ("simulate", "run.toml", "--scheduler")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and never listening
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "cannot reach a Dask scheduler" in invoke(*command, address, status=2).stderr
        assert "TLS" in invoke(*command, address.replace("tcp", "tls"), status=2).stderr
        assert "must be an address" in invoke(*command, " ", status=2).stderr
        monkeypatch.setattr(computing, "find_spec", lambda _: None)
        assert ".[cluster]" in invoke(*command, address, status=2).stderr


def test_what_a_script_defines_keeps_its_identity_in_transit():
    class Own(Guarantee):
        extra: float = 1.0

    original = Own(extra=2.0), lambda: None
    book, function = pickle.loads(dumps(original))
    assert type(book) is Own and book.extra == 2.0 and function is original[1]


def squares(scale, numbers, wanted):
    return Moments.of(scale * numbers[:wanted] ** 2.0)


def two_rounds(folder, scale=1.0, stop=None):
    """The second round follows from the first. Gives its means, and the chunks reused and computed."""

    def interrupt(done, _):
        if done == stop:
            raise KeyboardInterrupt

    with jaxesg.computing(checkpoint=folder) as used:
        total = sum(chunk.mean for chunk in map_chunks(partial(squares, scale), 40, 4))
        means = [chunk.mean for chunk in map_chunks(partial(squares, total), 99, 5, interrupt)]
    return means, used.checkpoint.reused, used.checkpoint.computed


def test_an_interrupted_run_resumes(tmp_path):
    expected, *counts = two_rounds(tmp_path / "whole")
    assert counts == [0, 30]
    assert expected[0] == pytest.approx(6 * 39 * 40 * 79 / 6 / 4)
    with pytest.raises(KeyboardInterrupt):
        two_rounds(tmp_path / "cut", stop=60)
    assert two_rounds(tmp_path / "cut") == (expected, 22, 8)
    assert two_rounds(tmp_path / "cut") == (expected, 30, 0)


def test_small_chunks_share_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_BATCH_SECONDS", np.inf)
    two_rounds(tmp_path)
    assert len(list(tmp_path.glob("*.chunks"))) == 1


@pytest.mark.parametrize(
    "damage", [lambda whole: whole[:-9], lambda whole: whole[:-12] + b"\7" + whole[-11:], lambda _: b""]
)
def test_a_damaged_batch_is_computed_again(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_BATCH_SECONDS", 0.0)
    expected, *_ = two_rounds(tmp_path)
    for path in sorted(tmp_path.glob("*.chunks"))[:3]:
        path.write_bytes(damage(path.read_bytes()))
    assert two_rounds(tmp_path) == (expected, 27, 3)
    assert two_rounds(tmp_path) == (expected, 30, 0)


def test_other_inputs_and_formats_are_refused(tmp_path):
    two_rounds(tmp_path)
    with pytest.raises(InputError, match=r"other inputs \(scale differs\)"):
        two_rounds(tmp_path, scale=1 + 1e-15)
    for content, cause in (('{"format_version": 9}', "has format 9"), ("[", "is damaged")):
        (tmp_path / checkpoint.HEADER).write_text(content)
        with pytest.raises(InputError, match=cause):
            two_rounds(tmp_path)
    with pytest.raises(InputError, match="is not a folder"):
        two_rounds(tmp_path / checkpoint.HEADER)


def test_the_command_line_resumes_and_names_what_has_changed(run_file):
    command = ("simulate", "run.toml", "--checkpoint", "saved")
    first = Path(as_json(*command)["file"]).read_bytes()
    assert "5 of 5 chunks were in the checkpoint" in invoke(*command).stdout
    assert Path("jaxesg-output/scenarios.parquet").read_bytes() == first
    assert "and is 7" in invoke(*command, "--set", "seed=7", status=2).stderr
    Path("zeros.csv").write_text("maturity,rate\n1,0.02\n10,0.031\n")
    assert "curve.zero_rates was a file with" in invoke(*command, status=2).stderr


def test_a_change_to_a_users_code_changes_the_digest():
    def book(line, fee=0.01):
        script = {"Guarantee": Guarantee, "FEE": fee, "__name__": "__main__"}
        exec(f"class Own(Guarantee):\n def start(self, market): return {line}", script)
        return script["Own"]()

    assert digest(book("FEE * 2")) == digest(book("FEE * 2"))
    others = book("FEE * 2"), book("FEE * 3"), book("FEE + 2"), book("FEE * 2", 0.02), Guarantee()
    assert len(set(map(digest, others))) == len(others)
    tables = [book("FEE.q[0]", pd.DataFrame({"q": [q]})) for q in (0.1, 0.1, 0.2)]
    assert digest(tables[0]) == digest(tables[1]) != digest(tables[2])
    assumptions = ModuleType("assumptions")
    vars(assumptions).update(__file__="assumptions.py", BONUS=0.01)
    before = digest(book("FEE.BONUS", assumptions))
    assumptions.BONUS = 0.02
    assert digest(book("FEE.BONUS", assumptions)) != before


@pytest.mark.parametrize(("numerical", "reused"), [(True, 0), (False, 30)])
def test_another_build_reuses_only_what_it_computes_alike(numerical, reused, tmp_path, monkeypatch):
    expected, *_ = two_rounds(tmp_path)
    stored = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with monkeypatch.context() as patch:
        ours = software._source_digest
        patch.setattr(
            software, "_source_digest", lambda *some: ours(*some) if some and not numerical else "new"
        )
        with pytest.warns(JaxesgWarning, match="build was .* and is new"):
            assert two_rounds(tmp_path) == (expected, reused, 30 - reused)
            assert two_rounds(tmp_path) == (expected, 30, 0)
            with pytest.raises(InputError, match="scale differs"):
                two_rounds(tmp_path, scale=2.0)
    assert all(path.read_bytes() == content for path, content in stored.items())
    assert two_rounds(tmp_path) == (expected, 30, 0)


def test_another_library_recomputes_with_a_warning(tmp_path, monkeypatch):
    expected, *_ = two_rounds(tmp_path)
    installed = software.version
    monkeypatch.setattr(software, "version", lambda name: "9" if name == "numpy" else installed(name))
    with pytest.warns(JaxesgWarning, match="numpy was .* and is 9"):
        assert two_rounds(tmp_path) == (expected, 0, 30)


def test_other_flags_or_devices_recompute_with_a_warning(tmp_path, monkeypatch):
    expected, *_ = two_rounds(tmp_path)
    with monkeypatch.context() as patch:
        patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
        with pytest.warns(JaxesgWarning, match="XLA_FLAGS was .* and is --xla_cpu_enable_fast_math"):
            assert two_rounds(tmp_path) == (expected, 0, 30)
    with monkeypatch.context() as patch:
        patch.setattr(devices, "local_devices", lambda: [StandIn(GB)])
        with pytest.warns(JaxesgWarning, match="the device was .* and is 1 x Stand-in"):
            assert two_rounds(tmp_path) == (expected, 0, 30)
    assert two_rounds(tmp_path) == (expected, 30, 0)


def test_the_applications_code_in_a_job_counts_by_its_content():
    def payoff(line):
        module = {"__name__": checkpoint.__name__}
        exec(f"def payoff(x): return {line}", module)
        return module["payoff"]

    assert digest(payoff("x + 1")) == digest(payoff("x + 1")) != digest(payoff("x + 2"))


def test_a_worker_of_another_build_is_refused(monkeypatch):
    ours = software.build()
    monkeypatch.setattr(software, "_source_digest", lambda: "changed")
    with pytest.raises(InputError, match="a worker has build changed"):
        cluster_worker.hardware(None, ours)


def test_a_worker_on_another_python_loads_no_job():
    with pytest.raises(InputError, match=r"a worker has Python 3\.\d+, but this is Python 3\.0"):
        cluster_worker.compute(
            "job", b"no pickle", [0], None, cluster_worker.software() | {"Python": "3.0"}
        )


_leaves = st.one_of(
    st.none(),
    st.integers(),
    st.floats(),
    st.text(max_size=3),
    arrays(st.sampled_from(["f8", "f4", "i8", "?"]), array_shapes(min_dims=0, min_side=0, max_side=3)),
)
_results = st.recursive(
    _leaves,
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.tuples(inner, inner),
        st.dictionaries(st.text(max_size=3), inner, max_size=3),
        st.builds(jaxesg.Estimate, inner, inner),
    ),
    max_leaves=6,
)


@given(_results)
def test_results_come_back_as_they_were_saved(result):
    numbers = bytearray()
    back = decode(json.loads(json.dumps(encode(result, numbers))), numbers)
    assert jax.tree.structure(back) == jax.tree.structure(result)
    for found, saved in zip(jax.tree.leaves(back), jax.tree.leaves(result), strict=True):
        np.testing.assert_array_equal(found, saved, strict=True)
