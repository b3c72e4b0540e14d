"""What can be shown without a GPU: each hot function lowers for CUDA, and its loops stay there."""

import re
from contextlib import suppress
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

import jaxesg
from jaxesg.simulation.engine import make_plan
from jaxesg.simulation.kernels import Kernel
from jaxesg.simulation.scenarios import record

SMALL = {"scenarios.paths": 256, "scenarios.chunk": 64}
HOST_OPERATIONS = re.compile(
    r"callback|infeed|outfeed|stablehlo\.(send|recv)|pinned_host|_xla_compute_type"
)


class CaughtError(Exception):
    pass


def kernel_call(work, name, monkeypatch):
    """The function and the arguments of the first call that `work` makes to the named kernel."""
    calls, original = [], Kernel.__call__

    def watch(kernel, *arguments):
        if kernel.function.__name__ != name:
            return original(kernel, *arguments)
        calls.append((kernel.function, arguments))
        raise CaughtError

    monkeypatch.setattr(Kernel, "__call__", watch)
    with suppress(CaughtError):
        work()
    return calls[0]


def decisions(jaxpr):
    """The branches and the loops of open length: a GPU sends each of their conditions to the host."""
    found = 0
    for equation in jaxpr.eqns:
        inner = jaxprs_in_params(equation.params)
        if platforms := equation.params.get("branches_platforms"):  # settled when it is compiled
            inner = [equation.params["branches"][platforms.index(None)].jaxpr]
        else:
            found += equation.primitive.name in ("cond", "while")
        found += sum(map(decisions, inner))
    return found


def for_cuda(function, *arguments):
    """The operations in the exported code that involve the host, and its decisions."""
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves))))
    text = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    code = "\n".join(line for line in text.splitlines() if not line.startswith("#loc"))
    return HOST_OPERATIONS.findall(code), decisions(flat.trace(*leaves).jaxpr)


def capital(method):
    return lambda run: run.scr(method=method)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "changes", "work", "kernel", "allowed"),
    [
        ("life-2014", {}, jaxesg.Run.simulate, "record", 0),
        (
            "life-2014",
            {"scenarios.scheme": "euler", "scenarios.state": "float32"},
            jaxesg.Run.simulate,
            "record",
            0,
        ),
        ("g2", {}, jaxesg.Run.simulate, "record", 0),
        ("dsa", {}, jaxesg.Run.simulate, "record", 0),
        ("five-factor", {}, jaxesg.Run.simulate, "record", 0),
        # A finite pool counts each class's defaults in a loop.
        ("full-economy", {}, jaxesg.Run.simulate, "record", 3),
        ("life-2014", {}, jaxesg.Run.value, "simulated_figures", 0),
        ("life-2014", {}, capital(jaxesg.Nested()), "path_values", 0),
        ("life-2014", {}, capital(jaxesg.Nested()), "outer_year", 0),
        ("life-2014", {}, capital(jaxesg.Adaptive()), "drifting_year", 0),
        # The loop over a chunk's tiles, each of which is a whole projection.
        ("life-2014", {}, capital(jaxesg.Nested()), "inner_tiles", 1),
        ("life-2014", {}, jaxesg.Run.sensitivities, "_value_and_gradient", 1),
    ],
)
def test_each_hot_kernel_stays_on_the_device(example, changes, work, kernel, allowed, monkeypatch):
    run = jaxesg.Run.example(example, SMALL | changes)
    function, arguments = kernel_call(lambda: work(run), kernel, monkeypatch)
    assert for_cuda(function, *arguments) == ([], allowed)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["rates", "equity"])
def test_the_pricers_and_their_derivatives_need_no_host(example, model):
    instruments = example.quotes[model].instruments

    def total(economy):
        return jaxesg.price(economy, instruments).sum()

    assert for_cuda(jax.grad(total), example.economy)[0] == []


def test_the_check_sees_a_callback_a_transfer_a_branch_and_an_open_loop():
    def calls_back(x):
        return jax.pure_callback(np.sin, jax.typeof(x), x)

    def decides(x):
        def step(y, _):
            return jax.lax.while_loop(
                lambda z: z < 9, jnp.exp, jax.lax.cond(y > 0, jnp.sin, jnp.cos, y)
            ), None

        return jax.lax.scan(step, x, length=3)[0]

    with pytest.raises((NotImplementedError, ValueError)):  # the export itself refuses it
        for_cuda(calls_back, jnp.ones(()))
    assert for_cuda(lambda x: jax.device_put(x + 1, jax.memory.Space.Host) * 2, jnp.ones(3))[0]
    assert for_cuda(decides, jnp.ones(())) == ([], 2)


@pytest.mark.parametrize("scheme", ["qe", "exact"])
def test_the_gpus_branchless_step_gives_the_cpus_paths(scheme, monkeypatch):
    # The first factor never takes the costly branch, and the second does.
    rates = jaxesg.CIR(
        jaxesg.FlatCurve(0.02), kappa=[0.5, 0.5], theta=[0.04, 0.01], sigma=[0.1, 0.4], x0=[0.02, 0.01]
    )
    plan = make_plan(jaxesg.Economy(rates), jaxesg.Settings(years=2, scheme=scheme))
    on_cpu = jax.jit(lambda: record(plan, np.arange(64)).deflator)()
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *x, cpu, default: default(*x))
    on_gpu = jax.jit(lambda: record(plan, np.arange(64)).deflator)()
    np.testing.assert_allclose(on_gpu, on_cpu, rtol=1e-12)


def test_float32_state_follows_the_float64_paths(example):
    double, single = (
        jaxesg.simulate(example.economy, replace(example.settings, state=state))
        for state in ("float64", "float32")
    )
    gaps = np.abs(single.total_returns["equity"] / double.total_returns["equity"] - 1)[:, 1:]
    assert single.deflator.dtype == np.float64
    assert 1e-9 < np.median(gaps) < 1e-5
    with pytest.raises(jaxesg.InputError, match="state must be 'float64'"):
        jaxesg.Settings(state="float32", scheme="exact")
