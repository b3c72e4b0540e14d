"""The example's nested run with a million outer scenarios on 100 workers, from measured costs.

It starts a scheduler and one worker on this machine's loopback address. Costs are CPU seconds.
"""

import json
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
from distributed import Client
from harness import sizes, timed, write_table

import jaxesg
from jaxesg.app.compute import cluster
from jaxesg.app.compute.pickling import dumps
from jaxesg.capital.horizon import Horizon
from jaxesg.simulation.chunks import Placement, map_chunks, placed

OUTER, INNER, WORKERS = 1_000_000, 5_000, 100
SAMPLE, EMPTY_TASKS = sizes(__doc__, sample=500).sample, 500


@contextmanager
def loopback_cluster() -> Iterator[str]:
    """The address of a scheduler with one worker of one thread."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())

        def start(*arguments: str) -> subprocess.Popen:
            closed = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
            command = [sys.executable, "-m", "dask", *arguments, *closed]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        file = Path(folder, "scheduler.json")
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", file.name)
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            if scheduler.poll() is not None:
                raise SystemExit("the scheduler did not start")
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        start("worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", folder)
        yield address


def spent(client: Client, work: Callable[[], object]) -> np.ndarray:
    """The CPU seconds of the client, the scheduler and the worker."""

    def clocks() -> np.ndarray:
        others = client.run_on_scheduler(time.process_time), *client.run(time.process_time).values()
        return np.array([time.process_time(), *others])

    before = clocks()
    work()
    return clocks() - before


def main() -> None:
    run = jaxesg.Run.example("life-2014")
    horizon = Horizon(run.economy, run.insurer, run.settings, INNER, jaxesg.Estimate(0.0, 0.0))
    outer, draws, scale = horizon.outer(SAMPLE), horizon.draws_for(INNER), OUTER / SAMPLE
    horizon.revalue(outer[:1], draws)
    jobs, results = [], []

    def one_by_one(job, chunks):
        jobs.append(job)
        for chunk in chunks:
            results.append(job(chunk))
            yield results[-1]

    def replayed(*_):
        yield from pickle.loads(packed)

    with placed(Placement(one_by_one)):
        expected, alone = timed(lambda: horizon.revalue(outer, draws))
    chunks, packed = len(results), dumps(results)
    with placed(Placement(replayed)):
        merging = timed(lambda: horizon.revalue(outer, draws))[1].cpu / chunks
    with placed(Placement(lambda job, _: one_by_one(job, []))):  # only to weigh the full job
        horizon.revalue(outer[np.arange(OUTER) % SAMPLE], draws)
    shipped = len(dumps(jobs[-1]))
    first_year = timed(lambda: horizon.outer(50 * SAMPLE))[1].cpu * scale / 50

    with (
        loopback_cluster() as address,
        jaxesg.computing(scheduler=address),
        Client(address, set_as_default=False) as client,
    ):
        start = spent(client, lambda: horizon.revalue(horizon.outer(1), draws))[2]
        found = []
        batched = spent(client, lambda: found.extend(horizon.revalue(outer, draws))) / chunks
        with patch.object(cluster, "TASK_SECONDS", 0.0):
            empty = spent(client, lambda: list(map_chunks(lambda *_: 0, EMPTY_TASKS, 1))) / EMPTY_TASKS
    np.testing.assert_allclose(found, expected, rtol=1e-10)

    chunk, total, (client_task, scheduler_task, _) = batched[2], chunks * scale, empty
    costs = {
        f"a chunk of {SAMPLE * INNER / chunks:,.0f} inner paths, on a worker": f"{chunk * 1e3:.0f} ms",
        "the same without Dask": f"{alone.cpu / chunks * 1e3:.0f} ms",
        "merging its result, on the client": f"{merging * 1e6:.0f} microseconds",
        "a task, on the client": f"{client_task * 1e3:.1f} ms",
        "a task, on the scheduler": f"{scheduler_task * 1e3:.1f} ms",
        "a worker's first chunks, with compiling": f"{start:.0f} s",
    }
    estimates = []
    for cores in (WORKERS, 8 * WORKERS):
        # The first tasks are single chunks, from which the client learns their cost.
        ahead = cluster.TASKS_PER_THREAD * cores
        per_task = min(cluster.TASK_SECONDS * cores / 100 // chunk, total // ahead)
        tasks = ahead + total / max(per_task, 1)
        limits = {
            "workers": total * chunk / cores,
            "client": tasks * client_task + total * merging,
            "scheduler": tasks * scheduler_task,
        }
        outer_year = max(first_year / cores, OUTER / run.settings.chunk * scheduler_task)
        seconds = start + outer_year + max(limits.values())
        estimates.append(f"{seconds:.0f} s on {cores} cores")
    write_table(
        "cluster",
        [{"measured": name, "processor time": cost} for name, cost in costs.items()],
        f"Measured on {SAMPLE:,} outer scenarios of the example, with a scheduler and one worker on one "
        f"machine. By extrapolation, {OUTER:,} x {INNER:,} paths are {total * chunk / 3600:.1f} "
        f"core-hours: {', or '.join(estimates)}. That leaves out sending {shipped / 1e6:.0f} MB to each "
        "worker, the network's delays, today's valuation and the explanation of the SCR.",
        "distributed",
    )


if __name__ == "__main__":
    main()
