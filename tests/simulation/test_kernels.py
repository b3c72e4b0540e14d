"""Compiling for a device, and the loop over chunks of paths."""

from types import SimpleNamespace

import jax
import pytest

from jaxesg import Settings
from jaxesg.simulation import kernels
from jaxesg.simulation.chunks import draws_per_chunk, map_draws
from jaxesg.simulation.kernels import Kernel


@pytest.fixture
def options_given(monkeypatch):
    """The compiler options of each `jax.jit` that is made, on the CPU, with none retired so far."""
    given, jit = [], jax.jit

    def watch(function, **settings):
        given.append(settings.get("compiler_options"))
        return jit(function, **settings)

    monkeypatch.setattr(jax, "jit", watch)
    monkeypatch.setattr(kernels, "_retired", set())
    with jax.default_device(jax.devices("cpu")[0]):
        yield given


@pytest.mark.parametrize("kind", ["chunk", "small"])
def test_an_option_that_xla_refuses_is_dropped_and_the_others_are_kept(kind, options_given, monkeypatch):
    usual = dict(kernels.CPU_OPTIONS[kind])
    monkeypatch.setitem(kernels.CPU_OPTIONS[kind], "xla_cpu_made_up", True)
    assert Kernel(lambda x: 2 * x, kind)(3.0) == 6
    assert Kernel(lambda x: 3 * x, kind)(3.0) == 9
    assert options_given == [usual | {"xla_cpu_made_up": True}, usual, usual]


def test_xla_ignores_a_pass_that_it_does_not_know(options_given, monkeypatch):
    options = kernels.CPU_OPTIONS["chunk"]
    monkeypatch.setitem(
        options, "xla_disable_hlo_passes", options["xla_disable_hlo_passes"] + ",made-up"
    )
    assert Kernel(lambda x: 2 * x)(3.0) == 6
    assert options_given == [options]


def test_options_are_not_tried_while_all_is_well(options_given, monkeypatch):
    monkeypatch.setattr(kernels, "_accepts", lambda *_: pytest.fail("an option was tried"))
    double = Kernel(lambda x: 2 * x)
    assert (double(3.0), double(4.0)) == (6, 8)
    assert len(options_given) == 1


def test_another_failure_is_passed_on_and_costs_no_option(options_given):
    def fails(x):
        raise jax.errors.JaxRuntimeError("out of memory")

    with pytest.raises(jax.errors.JaxRuntimeError, match="out of memory"):
        Kernel(fails)(1.0)
    Kernel(lambda x: x)(1.0)
    assert options_given == [kernels.CPU_OPTIONS["chunk"]] * 2


@pytest.mark.parametrize("count", [1, 2])
def test_only_the_cpu_gets_options(count, options_given):
    kernel = Kernel(lambda draws: draws, split=("draws",))
    kernels.compiled.__wrapped__(kernel, (SimpleNamespace(platform="gpu"),) * count, frozenset())
    assert options_given == [None]


def test_a_small_kernel_may_be_called_inside_jit_even_on_constants():
    double = Kernel(lambda x: 2 * x, "small")
    assert double(2.0) == 4
    assert jax.jit(lambda x: double(x) + double(3.0))(1.0) == 8
    assert jax.grad(lambda x: double(x) * double(3.0))(1.0) == 12


def test_a_chunk_has_whole_draws_and_bounded_memory():
    assert draws_per_chunk(2049, 2) == 1024
    assert draws_per_chunk(8, 32) == 1
    assert draws_per_chunk(2048, 2, values_per_path=10_000) == 200


@pytest.mark.parametrize(("whole", "last"), [(False, [4, 5]), (True, [4])])
def test_every_draw_is_seen_once_and_in_order(whole, last):
    eleven_paths = Settings(paths=11, chunk=5, sampler="antithetic")
    chunks = map_draws(lambda draws, wanted: list(draws[:wanted]), eleven_paths, whole=whole)
    assert list(chunks) == [[0, 1], [2, 3], last]
