"""Generated scenes, each the home ground of one method. Values run from 0 to about 100."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree


def _across(size, angle):
    """The signed distance from a line through the centre."""
    y, x = np.indices((size, size)) - (size - 1) / 2
    return x * np.cos(angle) - y * np.sin(angle)


def _step(distance, softness=0.5):
    return 0.5 + 0.5 * np.tanh(distance / softness)


def ramps(size, rng, jumps=True):
    """Sloping planes that meet in creases and, with `jumps`, at the rim of a tilted disc."""
    folds = [_across(size, a) / size - rng.uniform(-0.3, 0.3) for a in rng.uniform(0, np.pi, 4)]
    image = sum(sign * np.abs(fold) for sign, fold in zip((1, -1, 1, -1), folds, strict=True))
    image = (image - image.min()) / np.ptp(image)
    if jumps:
        disc = _step(0.25 * size - np.hypot(_across(size, 0), _across(size, np.pi / 2)))
        image += disc * (0.5 + 1.8 * folds[0] - image)
    return 100 * image


def parallelograms(size, rng):
    image = np.zeros((size, size))
    for row, column in np.ndindex(size // 64, size // 64):
        first = rng.uniform(0, np.pi)
        inside = rng.uniform(70, 100)
        for angle in first, first + rng.uniform(0.8, 1.4):
            inside = inside * _step(rng.uniform(9, 14) - np.abs(_across(64, angle)))
        image[64 * row : 64 * row + 64, 64 * column : 64 * column + 64] = inside
    return image


def crossing_lines(size, rng, families=2):
    """Straight fibres whose brightness adds, each within a few degrees of its family."""
    angles = rng.uniform(0, np.pi) + np.arange(families) * np.pi / families
    angles += rng.uniform(-0.5, 0.5, families) / families
    places = np.arange(-0.4 * size, 0.45 * size, 11 * families)
    image = np.zeros((size, size))
    for angle in angles:
        for place in places:
            distance = _across(size, angle + rng.normal(0, 0.04)) - place - rng.uniform(-4, 4)
            image += rng.uniform(60, 100) * np.exp(-0.5 * (distance / 1.2) ** 2)
    return image


def membranes(size, rng):
    """The thin, wavy walls between cells."""
    centres = np.mgrid[-16 : size + 32 : 36, -16 : size + 32 : 36].reshape(2, -1).T
    waves = ndimage.gaussian_filter(rng.normal(0, 60, (2, size, size)), (0, 10, 10))
    points = np.moveaxis(np.indices((size, size)) + waves, 0, -1)
    distance = KDTree(centres + rng.normal(0, 7, centres.shape)).query(points, k=2)[0]
    return 100 * np.exp(-(((distance[..., 1] - distance[..., 0]) / 3.5) ** 2))


def discs(size, rng):
    image = np.zeros((size, size))
    y, x = np.indices(image.shape)
    for centre in np.mgrid[32:size:64, 32:size:64].reshape(2, -1).T:
        row, column = centre + rng.uniform(-5, 5, 2)
        inside = _step(rng.uniform(12, 24) - np.hypot(y - row, x - column), 1.0)
        image += rng.uniform(50, 100) * inside
    return image


def jittered(image, deviation, rng, by_row=False):
    """The image sampled off its grid: each pixel by itself, or each row along itself."""
    places = np.indices(image.shape).astype(float)
    if by_row:
        places[1] += rng.normal(0, deviation, (len(image), 1))
    else:
        places += rng.normal(0, deviation, places.shape)
    return ndimage.map_coordinates(image, places, order=1, mode="nearest")
