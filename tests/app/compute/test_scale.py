"""The same figures from one device, several devices and a cluster, whatever is killed on the way."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import scale_study
from distributed import Client
from support import invoke

import jaxesg
from jaxesg import InputError
from jaxesg.app.compute import cluster
from jaxesg.simulation.chunks import map_chunks

pytestmark = pytest.mark.slow

# No web page of any kind, and so no port beyond those that the processes talk on.
NO_PAGES = {
    "DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": "[]",
    "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]",
}
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
# A real Python of another minor version, with Dask. Without one, a process only claims to be one.
OTHER_PYTHON = os.environ.get("JAXESG_TEST_OTHER_PYTHON")
PRETENCE = """
import distributed.versions
claimed = distributed.versions.get_system_info() | {"python": "3.99.0.final.0"}
distributed.versions.get_system_info = lambda: claimed
"""


class Dask:
    """A real scheduler and its workers. They cannot import the tests, as they run in another folder."""

    def __init__(self, folder):
        self.folder, self.processes, self.workers = folder, [], []

    def start(self, *arguments, foreign=False):
        python = OTHER_PYTHON if foreign and OTHER_PYTHON else sys.executable
        if foreign and not OTHER_PYTHON:
            (self.folder / "pretence.py").write_text(PRETENCE)
            arguments = (*arguments, "--preload", "pretence.py")
        with (self.folder / f"{len(self.processes)}.log").open("w") as log:
            command = [python, "-m", "dask", *arguments, *LOOPBACK]
            env = os.environ | NO_PAGES
            self.processes.append(subprocess.Popen(command, cwd=self.folder, env=env, stderr=log))
        return self.processes[-1]

    def start_scheduler(self, foreign=False):
        options = ("--port", "0", "--scheduler-file", "scheduler.json")
        self.scheduler = self.start("scheduler", *options, foreign=foreign)
        file = self.folder / "scheduler.json"
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert self.scheduler.poll() is None
            time.sleep(0.1)
        self.address = json.loads(file.read_text())["address"]
        assert self.address.startswith("tcp://127.0.0.1:")

    def client(self):
        return Client(self.address, set_as_default=False)

    def have_workers(self, count, foreign=False):
        while len(self.workers) < count:
            options = ("--no-nanny", "--nthreads", "2", "--local-directory", str(self.folder))
            self.workers.append(self.start("worker", self.address, *options, foreign=foreign))
        with self.client() as client:
            client.wait_for_workers(count, timeout=300)

    def kill_worker(self):
        (worker := self.workers.pop(0)).kill()
        worker.wait()


@contextmanager
def running(folder, foreign=False):
    started = Dask(folder)
    try:
        started.start_scheduler(foreign)
        yield started
    finally:
        for process in started.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with running(tmp_path_factory.mktemp("dask")) as started:
        yield started


@contextmanager
def script(file, *arguments, **environment):
    command = [sys.executable, scale_study.__file__, str(file), *arguments]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | environment, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def run_script(folder, *arguments, **environment):
    with script(folder / "figures.npz", *arguments, **environment) as process:
        said = process.stdout.read()
        assert process.wait() == 0
    with np.load(folder / "figures.npz") as figures:
        return said, dict(figures)


@pytest.fixture(scope="module")
def one_device(tmp_path_factory):
    said, figures = run_script(tmp_path_factory.mktemp("one"), "everything", "device=cpu")
    assert said == "the CPU\n"
    return figures


def assert_same(figures, expected, prefix=""):
    assert figures
    for name, found in figures.items():
        np.testing.assert_allclose(found, expected[prefix + name], rtol=1e-10, atol=1e-11, err_msg=name)


def test_several_devices_give_the_same_figures(one_device, tmp_path):
    said, figures = run_script(tmp_path, "everything", "device=cpu", JAX_NUM_CPU_DEVICES="3")
    assert said == "3 CPU devices\n"
    assert_same(figures, one_device)


def test_a_killed_process_resumes_and_skips_its_finished_chunks(one_device, tmp_path):
    option = f"checkpoint={tmp_path / 'saved'}"
    with script(tmp_path / "never.npz", "stalled", option) as process:
        assert process.stdout.readline() == "stalled\n"
    assert process.returncode != 0 and not (tmp_path / "never.npz").exists()
    said, figures = run_script(tmp_path, "adaptive", option)
    reused, total = map(int, re.search(r"(\d+) of (\d+) chunks", said).groups())
    assert 10 < reused < total
    for name, found in figures.items():
        np.testing.assert_array_equal(found, one_device[f"adaptive {name}"])


def test_a_scheduler_without_workers_is_reported(dask, monkeypatch):
    while dask.workers:
        dask.kill_worker()
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.5)
    with pytest.raises(InputError, match="has had no workers"), jaxesg.computing(scheduler=dask.address):
        pass


def test_a_cluster_gives_the_same_figures_and_compiles_once(dask, one_device, tmp_path):
    dask.have_workers(2)

    def count_compilations(dask_worker):
        import jax.monitoring

        def note(event, _, fun_name="", **__):
            if event.endswith("backend_compile_duration"):
                dask_worker.compiled.append(fun_name)

        dask_worker.compiled = []
        jax.monitoring.register_event_duration_secs_listener(note)

    with dask.client() as client:
        client.run(count_compilations)
        said, figures = run_script(tmp_path, "everything", f"scheduler={dask.address}")
        compiled = client.run(lambda dask_worker: dask_worker.compiled)
    assert said == "the CPU of 2 Dask workers\n"
    assert_same(figures, one_device)
    for names in compiled.values():
        assert names.count("jit(inner_tiles)") == names.count("jit(record)") == 1


def test_workers_can_be_killed_in_mid_run(dask, one_device, monkeypatch):
    import cloudpickle

    dask.have_workers(2)
    monkeypatch.setattr(cluster, "TASK_SECONDS", 0.0)
    inner_draws = scale_study.NESTED.outer * scale_study.NESTED.inner // 2
    deaths = [0.2, 0.5]

    def kill(done, total):
        if total == inner_draws and deaths and done > deaths[0] * total:
            del deaths[0]
            dask.kill_worker()
            if not deaths:  # the job has now lost every copy
                dask.have_workers(1)

    cloudpickle.register_pickle_by_value(scale_study)
    try:
        with jaxesg.computing(scheduler=dask.address):
            figures = scale_study.capital(progress=kill)
    finally:
        cloudpickle.unregister_pickle_by_value(scale_study)
    assert not deaths
    assert_same(figures, one_device)


def test_faults_on_workers_are_explained(dask, monkeypatch):
    dask.have_workers(1)

    def refuse(numbers, _):
        raise jaxesg.errors.ParameterError("sigma", "is too large")

    with jaxesg.computing(scheduler=dask.address), dask.client() as client:
        with pytest.raises(InputError, match=r"lacks some of the run's code.*scale_study"):
            scale_study.capital()
        with pytest.raises(InputError, match="sigma is too large"):
            list(map_chunks(refuse, 10, 2))
        client.run(lambda: setattr(sys.modules["jaxesg"], "__version__", "0.0.1"))
        with pytest.raises(InputError, match=r"a worker has jaxesg 0\.0\.1"):
            scale_study.scenarios()
        with (
            pytest.raises(InputError, match=r"worker at tcp.* has jaxesg 0\.0\.1"),
            jaxesg.computing(scheduler=dask.address),
        ):
            pass
        client.run(lambda ours: setattr(sys.modules["jaxesg"], "__version__", ours), jaxesg.__version__)


@pytest.mark.versions
@pytest.mark.parametrize("fault", [PermissionError, TimeoutError, ConnectionResetError])
def test_a_workers_own_os_error_is_no_lost_connection(dask, fault):
    dask.have_workers(1)

    def fail(*_):
        raise fault("tables.csv")

    with jaxesg.computing(scheduler=dask.address):
        with pytest.raises(InputError, match=f"a worker on .* met {fault.__name__}: tables.csv"):
            list(map_chunks(fail, 10, 2))
        assert list(map_chunks(lambda numbers, _: numbers[0], 6, 2)) == [0, 2, 4]


@pytest.mark.versions
def test_a_scheduler_on_another_python_is_refused(tmp_path):
    with (
        running(tmp_path, foreign=True) as other,
        pytest.raises(InputError, match=r"the scheduler at tcp.* has Python 3\.\d+, but this is"),
        jaxesg.computing(scheduler=other.address),
    ):
        pass


@pytest.mark.versions
@pytest.mark.filterwarnings("ignore::distributed.versions.VersionMismatchWarning")
def test_a_worker_on_another_python_is_refused_whenever_it_joins(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "TASK_SECONDS", 0.0)
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.1)
    refusal = r"the worker at tcp.* has Python 3\.\d+, but this is"
    with running(tmp_path) as mixed:
        mixed.have_workers(1)
        with pytest.raises(InputError, match=refusal), jaxesg.computing(scheduler=mixed.address):
            list(map_chunks(lambda *_: 0, 1000, 1, lambda *_: mixed.have_workers(2, foreign=True)))
        with pytest.raises(InputError, match=refusal), jaxesg.computing(scheduler=mixed.address):
            pass


def test_the_command_line_uses_the_cluster_and_says_so(dask, elsewhere):
    dask.have_workers(1)
    Path("run.toml").write_text(
        '[curve]\nflat = 0.02\n[rates]\nmodel = "deterministic"\n[scenarios]\npaths = 5000\n'
        '[indices.equity]\nmodel = "black-scholes"\nspot = 1\nsigma = 0.2\n'
    )
    invoke("simulate", "run.toml", "-o", "here")
    result = invoke("simulate", "run.toml", "-o", "there", "--scheduler", dask.address)
    assert "Dask worker" in result.stdout
    assert json.loads(Path("there/manifest.json").read_text())["device"]["workers"] == len(dask.workers)
    assert Path("here/scenarios.parquet").read_bytes() == Path("there/scenarios.parquet").read_bytes()


def test_the_loss_of_the_scheduler_is_reported(dask, monkeypatch):
    dask.have_workers(1)
    monkeypatch.setattr(cluster, "TASK_SECONDS", 0.0)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2.0)
    with pytest.raises(InputError, match="was lost"), jaxesg.computing(scheduler=dask.address):
        list(map_chunks(lambda *_: 0, 1000, 1, lambda *_: dask.scheduler.kill()))
