"""Waves that the electronics add: a scanner's ripple, and the 2 × 2 pattern of a chip."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...operators.smoothing import box_mean, tent_mean

Wave = tuple[float, float]  # cycles per pixel along Y and X

CELL_WAVES: tuple[Wave, ...] = ((0.0, 0.5), (0.5, 0.0), (0.5, 0.5))
_REACH = 24  # pixels over which a wave's amplitude and phase are taken as constant
_SLOWEST = 2 / _REACH  # cycles per pixel; a slower wave cannot be told from shading
_PEAK = 10.0  # over the nearby frequencies; the mean of four noise spectra stays below 7
_MOST_WAVES = 4
_CHANGING = 0.5  # the share of a wave's power that must be new in each frame
_CONTRAST = 1.2  # the light in the bright parts over that in the dark, for their test to mean much


class Ripple(NamedTuple):
    wave: Wave
    size: float  # its deviation over the noise's
    sure: bool  # whether the scene has the contrast to tell it from patterned light


def amplitude(volume: np.ndarray, wave: Wave) -> tuple[np.ndarray, np.ndarray]:
    """The complex amplitude of a wave round each voxel of each plane, and the wave itself."""
    y, x = (
        np.exp(2j * np.pi * f * np.arange(n)) for f, n in zip(wave, volume.shape[1:], strict=True)
    )
    carrier = np.outer(y, x).astype(np.complex64)
    detail = volume - tent_mean(volume, (0, _REACH // 2, _REACH // 2))
    real, imaginary = (
        tent_mean(detail * part, (0, _REACH, _REACH)) for part in (carrier.real, -carrier.imag)
    )
    return (real + 1j * imaginary) * (1 if wave in CELL_WAVES else 2), carrier


def ripple(volume: np.ndarray, wave: Wave) -> np.ndarray:
    """What each plane holds of a wave."""
    height, carrier = amplitude(volume, wave)
    return (height * carrier).real


def changing_waves(frames: np.ndarray, variance: np.ndarray) -> list[Ripple]:
    """Waves whose phase changes from frame to frame, and that are not plainly patterned light.

    `frames` has the axes (frame, Y, X). A still grating keeps its phase, and so is not among them.
    """
    shape = frames.shape[1:]
    if len(frames) < 5 or min(shape) < _REACH:
        return []
    window = np.outer(*(np.hanning(n + 2)[1:-1] for n in shape)).astype(np.float32)
    spectra = fft.rfft2((frames - frames.mean((1, 2), keepdims=True)) * window)
    change = np.mean(np.abs(np.diff(spectra, axis=0)) ** 2, 0) / 2
    fy, fx = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    nearby = np.exp(ndimage.uniform_filter(np.log(change + 1e-30), 11, mode=("wrap", "mirror")))
    peaks = (change > _PEAK * nearby) & (np.hypot(fy, fx) > _SLOWEST)
    if not peaks.any():
        return []
    peaks &= change == ndimage.maximum_filter(change, 7, mode=("wrap", "mirror"))
    peaks &= (change > _CHANGING * np.mean(np.abs(spectra) ** 2, 0)) & ((fx > 0) | (fy > 0))
    light, found = box_mean(frames.mean(0), (4, 4)), []
    dark, bright = light <= np.quantile(light, 0.3), light >= np.quantile(light, 0.9)
    # Averaged as the wave's height is, or small objects would claim a contrast that it cannot show.
    wide = tent_mean(light, (_REACH, _REACH))
    rise = (wide[bright].mean() - wide[dark].mean()) / np.sqrt(variance.mean())
    contrast = wide[bright].mean() / wide[dark].mean() if wide.min() > 0 else 1 + rise
    for y, x in sorted(np.argwhere(peaks).tolist(), key=lambda at: -change[*at])[:_MOST_WAVES]:
        # Stripes are a ridge in the spectrum, and a wave is a peak both ways.
        along_y = np.median(change.take(range(y - 8, y + 9), 0, mode="wrap")[:, x])
        along_x = np.median(change[y, max(x - 8, 0) : x + 9])
        if change[y, x] < _PEAK / 2 * max(along_y, along_x):
            continue
        wave = _centre(change, y, x, shape)
        height = np.abs(amplitude(frames, wave)[0]).mean(0)
        # Patterned light follows the brightness, and ripple does not. Halfway is the limit.
        even = height[bright].mean() < contrast**0.5 * height[dark].mean()
        if even or contrast < _CONTRAST:
            size = float(height.mean() / np.sqrt(2 * variance.mean()))
            found.append(Ripple(wave, size, sure=bool(contrast >= _CONTRAST)))
    return found


def _centre(power: np.ndarray, y: int, x: int, shape: tuple[int, ...]) -> Wave:
    """The frequency of a peak, between those of the transform."""
    rows, columns = np.arange(y - 1, y + 2), np.arange(max(x - 1, 0), min(x + 2, power.shape[1]))
    near = power.take(rows, 0, mode="wrap")[:, columns]
    down = np.average(rows, weights=near.sum(1)) / shape[0]
    across = np.average(columns, weights=near.sum(0)) / shape[1] if x else 0.0
    return round(float((down + 0.5) % 1 - 0.5), 5), round(float(across), 5)


def cell_pattern(volume: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """For each 2 × 2 cell of a sample, its three `CELL_WAVES` in deviations of the noise.

    Each is measured on both sides of a pixel, so that slopes cancel.
    """
    rows, columns = (2 * ((n - 1) // 2) for n in volume.shape[1:])

    def alternating(values: np.ndarray, axis: int, count: int, sign: int) -> np.ndarray:
        first, second, third = (
            values.take(np.arange(start, start + count, 2), axis) for start in range(3)
        )
        return (first + third + 2 * sign * second) / 4

    smooth, rough = (alternating(volume, 1, rows, sign) for sign in (1, -1))
    waves = [
        alternating(each, 2, columns, s) for each, s in ((smooth, -1), (rough, 1), (rough, -1))
    ]
    return (np.array(waves) / np.sqrt(variance[:, 1:rows:2, 1:columns:2])).reshape(3, -1)
