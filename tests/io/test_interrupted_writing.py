"""A killed run or a full disk leaves no file that looks complete, and earlier results as they were."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from scenario_samples import made_up

from jaxesg import FileStyle, InputError, write_scenarios
from jaxesg.io.atomic import AtomicFiles, write_atomically
from jaxesg.io.scenario_files.write import ENDINGS, file_names

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and resource limits")

STYLE = FileStyle(dates="time")
WRITER_THAT_WAITS = """
import sys
from pathlib import Path
from scenario_samples import made_up
from jaxesg.io.scenario_files.style import FileStyle
from jaxesg.io.scenario_files.write import ENDINGS, file_names, write_scenarios

def chunks():
    yield made_up(paths=50, seed=1)
    print("half way", flush=True)
    sys.stdin.read()

write_scenarios(chunks(), file_names(Path(sys.argv[1]), "set", ENDINGS), FileStyle(dates="time"))
"""


def contents(folder, pattern="*"):
    return {path.name: path.read_bytes() for path in folder.glob(pattern)}


@pytest.fixture
def earlier(tmp_path):
    write_scenarios(made_up(), file_names(tmp_path, "set", ENDINGS), STYLE)
    return contents(tmp_path)


def test_a_killed_run_is_cleared_away_but_a_living_one_is_not(tmp_path, earlier):
    command = [sys.executable, "-c", WRITER_THAT_WAITS, tmp_path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=Path(__file__).parents[1], **pipes) as child:
        try:
            assert child.stdout.readline() == b"half way\n"
            write_atomically(tmp_path / "other", b"")
        finally:
            child.kill()
        assert child.wait() == -signal.SIGKILL
    left = contents(tmp_path, ".*.partial")
    assert len(left) == len(ENDINGS) and any(left.values())
    assert contents(tmp_path, "set*") == earlier
    (tmp_path / ".download.partial").write_bytes(b"not ours")
    write_atomically(tmp_path / "other", b"")
    assert contents(tmp_path) == earlier | {"other": b"", ".download.partial": b"not ours"}


@pytest.mark.parametrize("layouts", [["parquet"], ["csv"], ["xlsx"], list(ENDINGS)])
def test_a_file_that_outgrows_its_room(tmp_path, earlier, layouts):
    import resource

    chunks, limits = [made_up(paths=20, seed=1)] * 3, resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(InputError, match=r"set\.\w+: cannot be written \(File too large"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
        try:
            write_scenarios(chunks, file_names(tmp_path, "set", layouts), STYLE)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == earlier


def test_no_set_is_put_in_place_until_the_last_file_is_on_the_disk(tmp_path, earlier, monkeypatch):
    room = iter(range(2 * len(ENDINGS) - 1))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(InputError, match=r"up\.marked\.csv.*No space left"), AtomicFiles() as batch:
        for stem in ("set", "up"):
            write_scenarios(made_up(seed=1), file_names(tmp_path, stem, ENDINGS), STYLE, together=batch)
    assert contents(tmp_path) == earlier


def test_a_repeat_has_the_same_bytes(tmp_path, earlier):
    write_scenarios(made_up(), file_names(tmp_path / "again", "set", ENDINGS), STYLE)
    assert contents(tmp_path / "again") == earlier
