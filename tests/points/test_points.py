"""Point sets and variates. Each statistical test has a false-alarm rate under 1e-3."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import special, stats

from jaxrisk.points import point_set, to_normal, to_uniform, uniform_points
from jaxrisk.points.words import subdivide, threefry

KEY = jax.random.key(5)
NAMES = ["sobol", "faure", "lhs", "antithetic", "random"]


@functools.cache
def replicated(name):
    """Many replicates of 64 points in three dimensions, as fractions [3, 4000, 64]."""
    bits = jax.jit(lambda key: point_set(name).source(key, 3, 4000, 64)(0, 64))(KEY)
    assert bits.dtype == jnp.uint32
    return (np.asarray(bits) + 0.5) / 2**32


def box_counts(points, cells):
    index = np.ravel_multi_index((points * cells).astype(int).T, cells)
    return np.bincount(index, minlength=np.prod(cells))


def splits(total, parts):
    return [s for s in itertools.product(range(total + 1), repeat=parts) if sum(s) == total]


@pytest.mark.parametrize(("dimension", "start", "stop"), [(40, 3000, 5001), (21201, 0, 8)])
def test_unscrambled_sobol_is_scipys(dimension, start, stop):
    ours = uniform_points(KEY, stop, dimension, scramble=False, start=start)
    theirs = stats.qmc.Sobol(dimension, scramble=False).random(1 << (stop - 1).bit_length())
    np.testing.assert_array_equal(ours - 2.0**-33, theirs[start:stop])


def test_unscrambled_faure_is_the_classical_sequence():
    ninths = [[0, 0, 0], [3, 3, 3], [6, 6, 6], [1, 4, 7], [4, 7, 1], [7, 1, 4], [2, 8, 5]]
    ours = uniform_points(KEY, 7, 3, points="faure", scramble=False)
    np.testing.assert_allclose(ours, np.array(ninths) / 9, atol=2e-9)


@pytest.mark.parametrize(("dimension", "quality"), [(2, 0), (3, 1), (4, 3)])
def test_scrambled_sobol_is_a_net(dimension, quality):
    for block in np.asarray(uniform_points(KEY, 1024, 4)).reshape(2, 512, 4):
        for split in splits(9 - quality, dimension):
            assert (box_counts(block[:, :dimension], 2 ** np.array(split)) == 2**quality).all()


@pytest.mark.parametrize(("dimension", "base", "digits"), [(2, 2, 7), (4, 5, 3)])
def test_scrambled_faure_is_a_net(dimension, base, digits):
    points = np.asarray(uniform_points(KEY, 2 * base**digits, dimension, points="faure"))
    for block in np.split(points, 2):
        for split in splits(digits, dimension):
            assert (box_counts(block, base ** np.array(split)) == 1).all()


def test_faure_is_a_net_in_a_thousand_dimensions():
    def pairs(key):
        source = point_set("faure").source(key, 1000, 1, 1009**2)
        return source(1009 * 700, 1009)[:, 0]

    cells = (np.asarray(jax.jit(pairs)(KEY)) + 0.5) / 2**32 * 1009
    # A coordinate within 3 / 2^32 of a cell's edge may be rounded across it.
    wrong = (np.sort(cells.astype(int)) != np.arange(1009)).any(axis=1)
    assert (cells[wrong] % 1 > 1 - 3 * 1009 / 2**32).any(axis=1).all()


@pytest.mark.parametrize("n", [1, 1500])
def test_latin_hypercube_has_one_point_in_each_cell(n):
    cells = np.asarray(uniform_points(KEY, n, 6, points="lhs") * n).astype(int)
    assert (np.sort(cells, axis=0) == np.arange(n)[:, None]).all()


def test_antithetic_points_come_in_mirrored_pairs():
    points = replicated("antithetic")
    np.testing.assert_array_equal(points[..., 0::2], 1 - points[..., 1::2])


@pytest.mark.parametrize("name", NAMES)
def test_any_block_comes_from_its_index_alone(name):
    block = jax.jit(lambda start: point_set(name).source(KEY, 3, 4000, 64)(start, 12))
    for start in (0, 36):
        fractions = (np.asarray(block(start)) + 0.5) / 2**32
        np.testing.assert_array_equal(fractions, replicated(name)[..., start : start + 12])


@pytest.mark.parametrize("name", NAMES)
def test_each_point_is_uniform_and_replicates_are_independent(name):
    for index in (0, 1, 63):
        point = replicated(name)[..., index].T
        assert stats.chisquare(box_counts(point, np.array([4, 4, 4]))).pvalue > 1e-4
        assert stats.kstest(point.ravel() * 1024 % 1, "uniform").pvalue > 1e-4
        neighbours = point[:, 0].reshape(-1, 2)
        assert stats.chisquare(box_counts(neighbours, np.array([6, 6]))).pvalue > 1e-4


@pytest.mark.parametrize("name", ["sobol", "lhs"])
def test_one_coordinate_has_the_error_of_stratified_sampling(name):
    errors = replicated(name).mean(axis=2).ravel() - 0.5
    assert errors.var() * 12 * 64**3 == pytest.approx(1, abs=0.06)
    # Linear scrambling has the same variance, but an excess kurtosis of dozens.
    assert abs(stats.kurtosis(errors)) < 1


@pytest.mark.parametrize(("name", "expected"), [("random", 1), ("lhs", 64 / 63)])
def test_coordinates_are_paired_at_random(name, expected):
    x, y, _ = replicated(name) - 0.5
    assert (x * y).mean(axis=1).var() * 144 * 64 == pytest.approx(expected, abs=0.09)


def test_the_generator_is_jaxs_threefry():
    seeds, counter = jnp.array([7, 2**32 - 3], jnp.uint32), jnp.arange(50, dtype=jnp.uint32)
    theirs = threefry_2x32(seeds, jnp.concatenate([counter, 0 * counter]))[:50]
    np.testing.assert_array_equal(threefry(seeds, counter), theirs)


@pytest.mark.parametrize("cells", [2, 367, 2**31 - 1])
def test_subdivide_matches_exact_arithmetic(cells):
    rng = np.random.default_rng(0)
    cell = np.append(rng.integers(cells, size=999), cells - 1).astype(np.uint32)
    fraction = np.append(rng.integers(2**32, size=999), 2**32 - 1).astype(np.uint32)
    exact = ((cell.astype(np.int64) << 32) + fraction) // cells
    assert set(exact - np.asarray(subdivide(cell, fraction, cells))) <= {0, 1, 2}


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-6), (np.float64, 1e-10)])
def test_variates_are_accurate_finite_and_symmetric(dtype, tolerance):
    lower = np.concatenate([np.geomspace(1, 2**31, 5000), np.linspace(1, 2**31, 5000)]).round() - 1
    bits = lower.astype(np.uint32)
    normal = to_normal(bits, dtype)
    assert normal.dtype == dtype
    np.testing.assert_allclose(normal, special.ndtri((bits + 0.5) / 2**32), 0, tolerance)
    np.testing.assert_array_equal(to_normal(~bits, dtype), -normal)
    assert to_uniform(bits, dtype).min() > 0 and to_uniform(~bits, dtype).max() < 1


def test_keys_of_every_kind_work():
    typed = uniform_points(jax.random.key(3), 4, 2)
    np.testing.assert_array_equal(uniform_points(jax.random.PRNGKey(3), 4, 2), typed)
    other = jax.vmap(lambda key: uniform_points(key, 4, 2))(
        jax.random.split(jax.random.key(3, impl="rbg"))
    )
    assert (other[0] != other[1]).all()


@pytest.mark.parametrize("name", ["sobol", "faure", "lhs"])
def test_points_do_not_depend_on_64_bit_types(name):
    with jax.enable_x64(False):
        single = np.asarray(uniform_points(KEY, 64, 3, points=name))
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, uniform_points(KEY, 64, 3, points=name), atol=2e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dimension": 21202}, "at most 21201 dimensions"),
        ({"dimension": 40000, "points": "faure"}, "at most 32749 dimensions"),
        ({"points": "halton"}, "must be one of 'sobol'"),
        ({"points": "lhs", "scramble": False}, "unscrambled"),
        ({"n": 0}, "n must be between"),
        ({"n": 2.5}, "n must be an integer"),
        ({"stop": 9}, "stop must be between 1 and 8"),
        ({"dtype": int}, "float32 or float64"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        uniform_points(KEY, **{"n": 8, "dimension": 2, **options})
