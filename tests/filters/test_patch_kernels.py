"""The vector kernels against plain NumPy."""

import itertools
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage

from napari_bregman.compiled.low_rank import factorise
from napari_bregman.compiled.matrices import invert, multiply
from napari_bregman.filters.patches.dct import shrink_patches
from napari_bregman.filters.patches.grid import box, starts, taper
from napari_bregman.filters.patches.groups import filter_patches, mix_patches
from napari_bregman.filters.patches.matching import find_groups
from napari_bregman.noise.correlation import dct_basis
from napari_bregman.operators.smoothing import box_mean

CASES = [((37,), (9,)), ((15, 21), (4, 6)), ((7, 9, 12), (2, 3, 3))]
EXACT = 1e-5  # a cutoff that drops nothing
BLOCKS = [*CASES, ((9, 8, 11), (5, 1, 4)), ((6, 9, 20), (1, 7, 9)), ((9, 5, 8), (8, 2, 5))]


def images(shape, rng):
    pilot = 3 * rng.normal(size=shape)
    variance = rng.uniform(0.5, 2, shape)
    return [each.astype(np.float32) for each in (pilot + rng.normal(size=shape), pilot, variance)]


def area(corner, patch):
    return tuple(slice(at, at + side) for at, side in zip(corner, patch, strict=True))


def blended(shape, patch, estimates):
    sums, weights = np.zeros((2, *shape))
    fade = reduce(np.multiply.outer, map(taper, patch))
    for where, values, weight in estimates:
        sums[where] += weight * fade * values.reshape(patch)
        weights[where] += weight * fade
    return sums / weights


@given(st.integers(1, 4), st.integers(1, 20), st.integers(1, 8), st.booleans())
def test_matrix_product(fours, inner, eights, add):
    rows, columns, rng = 4 * fours, 8 * eights, np.random.default_rng(inner)
    a, b, c = (
        rng.random(s, np.float32) for s in ((inner, rows), (inner, columns), (rows, columns))
    )
    expected = add * c + a.T @ b
    multiply(a.ravel(), (1, rows), b.ravel(), c.ravel(), columns, (rows, inner, columns), add)
    np.testing.assert_allclose(c, expected, rtol=1e-5)


@pytest.mark.parametrize("size", [8, 24, 64])
def test_matrix_inverse(size, rng):
    factor = rng.normal(size=(size, 2 * size))
    matrix = (factor @ factor.T).astype(np.float32)
    inverse = matrix.copy()
    invert(inverse.ravel(), size, np.zeros(64 * size, np.float32))
    np.testing.assert_allclose(inverse @ matrix, np.eye(size), atol=1e-3)


def factors_of(x, least):
    factors, left = np.zeros((2, x.shape[1] ** 2), np.float32)
    rank = factorise(x.astype(np.float32).ravel(), x.shape, least, factors, left)
    return factors.reshape(x.shape[1], -1)[:rank].astype(float)


@given(st.integers(1, 12), st.integers(1, 9), st.integers(0, 30))
def test_factors_give_the_product_with_a_row_for_each_direction(pairs, eights, directions):
    rng = np.random.default_rng(directions)
    x = rng.normal(size=(2 * pairs, directions)) @ rng.normal(size=(directions, 8 * eights))
    factors = factors_of(x, 0.05)
    assert len(factors) <= np.linalg.matrix_rank(x) + 1
    np.testing.assert_allclose(factors.T @ factors, x.T @ x, atol=0.2)


def test_factors_leave_out_the_weak_directions(rng):
    strong = rng.normal(size=(32, 3)) @ rng.normal(size=(3, 40))
    factors = factors_of(strong + 0.003 * rng.normal(size=strong.shape), 0.1)
    assert len(factors) == 4
    product = strong.T @ strong
    assert np.linalg.norm(factors.T @ factors - product) < 0.01 * np.linalg.norm(product)


@pytest.mark.parametrize(("shape", "block"), BLOCKS)
def test_wiener_blocks(shape, block, rng):
    data, pilot, variance = images(shape, rng)
    spectrum, step = rng.uniform(0.3, 3, block), tuple(min(side, 2) for side in block)
    estimates = []
    for corner in itertools.product(*map(starts, shape, block, step, (1,) * len(shape))):
        where = area(corner, block)
        noise, energy = variance[where].mean() * spectrum, fft.dctn(pilot[where], norm="ortho") ** 2
        gain = energy / (energy + noise)
        gain.flat[0] = 1
        values = fft.idctn(gain * fft.dctn(data[where]))
        estimates.append((where, values, 1 / np.sum(gain**2 * noise)))
    found = shrink_patches(
        data, pilot, variance, block, step, spectrum=spectrum, origin=(1,) * len(shape)
    )
    np.testing.assert_allclose(found, blended(shape, block, estimates), atol=1e-4)


def test_groups_hold_the_nearest_patches(rng):
    guide, patch = rng.normal(size=(20, 26)).astype(np.float32), (4, 4)
    groups = find_groups(guide, patch, (3, 3), (4, 4), 8, tie=1e-3)
    compared = np.indices(patch).sum(0) % 2 == 0
    for group, (y, x) in zip(
        groups, itertools.product(starts(20, 4, 4, 0), starts(26, 4, 4, 0)), strict=True
    ):
        near = itertools.product(
            range(max(y - 3, 0), min(y + 4, 17)), range(max(x - 3, 0), min(x + 5, 23))
        )
        own = guide[area((y, x), patch)]
        ranked = sorted(near, key=lambda at: np.sum((guide[area(at, patch)] - own)[compared] ** 2))
        assert set(group) == {26 * j + i for j, i in ranked[:8]}


def test_tied_patches_make_full_groups_that_hold_their_reference():
    groups = find_groups(np.ones((24, 24), np.float32), (4, 4), (7, 7), (4, 4), 16, tie=0.1)
    assert all(len(set(group)) == 16 for group in groups)
    corners = np.add.outer(24 * np.arange(0, 24, 4), np.arange(0, 24, 4)).reshape(-1, 1)
    assert (groups == corners).any(axis=1).all()


def members(shape, patch, pilot):
    groups = find_groups(pilot, patch, (7,) * len(shape), patch, 8, tie=0.01)
    return groups, [[area(np.unravel_index(i, shape), patch) for i in group] for group in groups]


def rows(image, areas):
    return np.array([image[where].ravel() for where in areas], float)


@pytest.mark.parametrize(("shape", "patch"), CASES)
def test_mixing_is_a_constrained_ridge_regression(shape, patch, rng):
    data, pilot, variance = images(shape, rng)
    groups, areas = members(shape, patch, pilot)
    estimates = []
    for each in areas:
        x, noise = rows(pilot, each), rows(variance, each).sum(1)
        # Minimise |θX - x|² + θDθ with Σθ = 1, by its Lagrange system.
        system = np.block([[x @ x.T + np.diag(noise), np.ones((8, 1))], [np.ones(8), 0]])
        theta = np.linalg.solve(system, np.vstack([x @ x.T, np.ones(8)]))[:8].T
        estimates += zip(each, theta @ rows(data, each), 1 / (theta**2 @ noise), strict=True)
    found = mix_patches(data, pilot, variance, groups, patch, EXACT)
    np.testing.assert_allclose(found, blended(shape, patch, estimates), atol=2e-3)


@pytest.mark.parametrize("coloured", [False, True])
@pytest.mark.parametrize(("shape", "patch"), CASES)
def test_filtering_is_the_groups_wiener_filter(shape, patch, coloured, rng):
    data, pilot, variance = images(shape, rng)
    spectrum = rng.uniform(0.3, 3, patch) if coloured else np.ones(patch)
    basis = reduce(np.kron, map(dct_basis, patch))
    groups, areas = members(shape, patch, pilot)
    estimates = []
    for each in areas:
        y, level = rows(data, each), rows(variance, each).mean(0)
        noise = basis.T @ np.diag(spectrum.ravel()) @ basis * np.sqrt(np.outer(level, level))
        signal = np.cov(rows(pilot, each).T, bias=True)
        gains = np.linalg.solve(signal + noise, signal)
        weight = 1 / (level.sum() * (np.trace(gains @ gains) / level.size + 1 / 8))
        values = y.mean(0) + (y - y.mean(0)) @ gains
        estimates += [(where, row, weight) for where, row in zip(each, values, strict=True)]
    found = filter_patches(
        data, pilot, variance, groups, patch, EXACT, spectrum if coloured else None
    )
    np.testing.assert_allclose(found, blended(shape, patch, estimates), atol=3e-3)


@pytest.mark.parametrize("estimate", [mix_patches, filter_patches])
@pytest.mark.parametrize("contrast", np.logspace(1, 6, 11))  # to the end of float32
def test_at_any_contrast_a_true_pilot_leaves_less_error_than_the_noise(estimate, contrast, rng):
    scene = ndimage.gaussian_filter(rng.normal(size=(48, 48)), 2)
    clean = (contrast * scene / scene.std()).astype(np.float32)
    data = clean + rng.standard_normal(clean.shape, np.float32)
    groups = find_groups(clean, (6, 6), (7, 7), (6, 6), 32, tie=0.01)
    found = estimate(data, clean, np.ones_like(data), groups, (6, 6), 0.025)
    assert np.std(found - clean) <= 1.02 * np.std(data - clean)


def test_boxes_follow_the_spacing_and_fit_the_image():
    assert box(64, (99, 99, 99), (1, 1, 1)) == (4, 4, 4)
    assert box(64, (99, 99, 99), (4, 1, 1)) == (2, 6, 5)
    assert box(64, (99, 99, 99), (99, 1, 1)) == (1, 8, 8)
    assert box(64, (2, 99), (1, 1)) == (2, 32)


def test_box_means_mirror_at_the_borders(rng):
    values = rng.normal(size=(3, 9, 20))
    expected = ndimage.uniform_filter(values, (9, 1, 5))
    np.testing.assert_allclose(box_mean(values, (4, 0, 2)), expected, atol=1e-6)
