from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import assert_mean

from jaxesg import InputError, Settings, simulate
from jaxesg.simulation.chunks import map_chunks
from jaxesg.simulation.noise import Noise, Stream
from jaxesg.simulation.philox import packed_normal_pair, philox, precise_normal_pair, unpack_normal


def normals(draws=200_000, seed=3, step=0, parent=0, stream=Stream.SCENARIOS, precise=False):
    noise = Noise(jnp.uint64(seed), jnp.arange(draws), jnp.asarray(parent), stream, False, precise)
    return np.stack(noise.unpack(noise.draw(jnp.asarray(step), 4), 4), axis=1)


def assert_same_paths(first, second, paths):
    for a, b in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        np.testing.assert_allclose(a[:paths], b[:paths], rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [
        # The known-answer vectors of the Random123 library.
        (0, [0] * 4, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        (2**64 - 1, [0xFFFFFFFF] * 4, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            0x299F31D0_A4093822,
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_known_answers(key, counter, expected):
    words = philox(jnp.asarray(np.uint64(key)), tuple(map(jnp.uint64, counter)))
    assert list(map(int, words)) == expected


def test_noise_is_standard_normal_and_both_precisions_agree():
    fast, precise = normals(), normals(precise=True)
    assert stats.kstest(fast.ravel(), "norm").pvalue > 1e-3
    for power, moment in ((1, 0), (2, 1), (3, 0), (4, 3)):
        assert_mean(fast**power, moment)
    assert np.quantile(np.abs(fast - precise), 0.999) < 2e-6
    assert np.abs(fast - precise).max() < 1e-4


def test_normals_stay_finite_at_the_extreme_bits():
    words = (jnp.array([0, 2**32 - 1], jnp.uint64), *[jnp.array([0, 2**32 - 1], jnp.uint64)] * 3)
    np.testing.assert_allclose(unpack_normal(packed_normal_pair(words), 0), [6.6604, 0], atol=1e-4)
    np.testing.assert_allclose(precise_normal_pair(words).real, [9.4926, 0], atol=1e-4)


def test_precise_normals_are_box_muller_to_rounding():
    a, b, c, d = words = np.random.default_rng(0).integers(0, 2**32, (4, 1000), dtype=np.uint64)
    radius, turns = np.sqrt(-2 * np.log((a + (c + 0.5) / 2**32) / 2**32)), (b + d / 2**32) / 2**32
    pair = precise_normal_pair(tuple(map(jnp.asarray, words)))
    np.testing.assert_allclose(pair, radius * np.exp(2j * np.pi * turns), rtol=0, atol=1e-14)


def test_every_coordinate_gives_independent_noise():
    others = [{}, {"seed": 4}, {"seed": 3 + 2**32}, {"step": 1}, {"parent": 1}, {"stream": Stream.OUTER}]
    columns = np.hstack([normals(**change) for change in others])
    columns = np.hstack([columns[1:], columns[:-1, :1]])
    for values in (columns, columns**2):
        correlations = np.corrcoef(values.T) - np.eye(values.shape[1])
        assert np.abs(correlations).max() < 4.5 / np.sqrt(len(values))


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "qe"},
        {"scheme": "euler", "sampler": "pseudo"},
        {"scheme": "exact", "noise": "float64"},
    ],
)
@pytest.mark.slow
@pytest.mark.usefixtures("default_code_generator")
def test_paths_do_not_depend_on_the_chunk_or_the_count(economy, options):
    settings = Settings(paths=20, years=2, seed=5, **options)
    twenty = simulate(economy, settings)
    assert_same_paths(simulate(economy, replace(settings, paths=9)), twenty, 9)
    assert_same_paths(simulate(economy, replace(settings, chunk=6)), twenty, 20)
    assert_same_paths(simulate(economy, replace(settings, paths=5000)), twenty, 20)
    assert not np.allclose(simulate(economy, replace(settings, seed=6)).deflator, twenty.deflator)


@pytest.mark.slow
def test_paths_do_not_depend_on_the_output_dates_or_the_horizon(economy):
    annual = simulate(economy, Settings(paths=20, years=2))
    quarterly = simulate(economy, Settings(paths=20, years=3, outputs_per_year=4))
    assert_same_paths(annual, jax.tree.map(lambda leaf: leaf[:, :9:4], quarterly), 20)


def test_neighbouring_antithetic_paths_mirror_each_other(economy):
    one_step = Settings(paths=6, years=1, steps_per_year=1, scheme="euler")
    rates = simulate(economy.with_parameters({"equity.kappa": 1.0}), one_step).short_rate[:, 1]
    np.testing.assert_allclose(rates[::2] + rates[1::2], rates[0] + rates[1], atol=1e-15)
    assert np.ptp(rates) > 1e-3


def test_simulate_gives_the_same_paths_under_jit(economy):
    settings = Settings(paths=9, years=2)
    traced = jax.jit(lambda model: simulate(model, settings))(economy)
    assert_same_paths(traced, simulate(economy, settings), 9)


def test_new_parameters_seeds_and_path_counts_compile_nothing(economy, caplog):
    simulate(economy, Settings(paths=20, years=2))
    changed = economy.with_parameters({"equity.sigma": 1.5, "rates.kappa": [0.1, 0.2, 0.3]})
    with jax.log_compiles():
        simulate(changed, Settings(paths=30, years=2, seed=99))
        assert "Compiling" not in caplog.text
        simulate(changed, Settings(paths=30, years=7, seed=99))
        assert "Compiling" in caplog.text


def test_chunks_arrive_in_order_with_progress_and_errors_surface():
    seen = []
    chunks = map_chunks(lambda numbers, wanted: numbers[:wanted], 23, 4, lambda *p: seen.append(p))
    np.testing.assert_array_equal(np.concatenate(list(chunks)), np.arange(23))
    assert seen[0] == (4, 23) and seen[-1] == (23, 23)
    with pytest.raises(ZeroDivisionError):
        list(map_chunks(lambda numbers, _: 1 / int(numbers[0] - 12), 100, 4))


def test_steps_are_rounded_up_to_meet_the_outputs():
    assert Settings(steps_per_year=4, outputs_per_year=12).steps_per_year == 12
    assert Settings(steps_per_year=50, outputs_per_year=12).steps_per_year == 60


@pytest.mark.parametrize(
    "options", [{"paths": 0}, {"years": 1.5}, {"terms": (1, 1)}, {"terms": (0,)}, {"sampler": "lucky"}]
)
def test_bad_settings_are_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Settings(**options)
