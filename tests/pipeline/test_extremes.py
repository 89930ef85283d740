"""Values and settings at the ends of what is allowed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_bregman import (
    Chi,
    Gamma,
    Gaussian,
    OpticalPSF,
    Poisson,
    Rayleigh,
    Recipe,
    denoise,
    estimate_noise,
    methods,
    plan,
)
from napari_bregman.pipeline.recipe import job_for

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")

CLEAN = np.kron([[40.0, 80], [120, 60]], np.ones((24, 24)))
CAMERA = Poisson(gain=2, offset=10, read_noise=3)
MODELS = [CAMERA, Gaussian(sigma=5), Chi(sigma=5, coils=2), Gamma(looks=8)]
LARGEST = float(np.finfo(np.float32).max)


def noisy(model, clean=CLEAN):
    return model.sample(clean, np.random.default_rng(0))


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
@pytest.mark.parametrize("fill", [-LARGEST, LARGEST, np.finfo(float).max])
@pytest.mark.parametrize("rows", [0, 38])
def test_fill_values_stay_and_harm_nothing(model, fill, rows):
    image, filled = noisy(model), np.zeros(CLEAN.shape, bool)
    filled[:rows], filled[42, 30] = True, True
    result = denoise(np.where(filled, fill, image), model.name, "tv")
    expected = denoise(np.where(filled, np.nan, image), model.name, "tv")
    assert_array_equal(result, np.where(filled, fill, expected))


@pytest.mark.parametrize("axes", ["KYX", "CYX"])
@pytest.mark.parametrize("fill", [LARGEST, 1j * 1e30, np.inf])
def test_a_wild_voxel_of_a_complex_image_harms_no_other(axes, fill):
    image = np.stack([noisy(Gaussian(sigma=5)) + 1j * noisy(Gaussian(sigma=5), 0 * CLEAN).T] * 2)
    wild, holed = image.copy(), image.copy()
    wild[0, 9, 9], holed[0, 9, 9] = fill, np.nan
    result, expected = (denoise(each, Gaussian(sigma=5), "tv", axes=axes) for each in (wild, holed))
    others = np.isfinite(expected)
    assert_allclose(result[others], expected[others], atol=0.5)


def test_noise_too_faint_for_float32_changes_nothing():
    image = noisy(CAMERA)
    assert_array_equal(denoise(image, Poisson(gain=1e-30, offset=0, read_noise=0), "tv"), image)


@pytest.mark.parametrize("factor", [1e-60, 1e60])
def test_a_background_is_measured_at_any_scale(factor):
    image = noisy(Chi(sigma=5, coils=4), np.pad(CLEAN, 24))
    expected, found = estimate_noise(image), estimate_noise(image * factor)
    assert (found.sigma / factor, found.coils) == pytest.approx((expected.sigma, expected.coils))


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_a_scale_that_cannot_be_measured_is_refused(factor):
    with pytest.raises(ValueError, match="multiply it by a constant"):
        estimate_noise(noisy(CAMERA) * factor)


@pytest.mark.parametrize("share", [0.2, 0.8])
@pytest.mark.parametrize(
    "with_map",
    [
        lambda sigma: Gaussian(sigma=sigma),
        lambda sigma: Chi(sigma=sigma, coils=1),
        lambda sigma: Poisson(gain=0, offset=0, read_noise=sigma),
    ],
    ids=["gaussian", "chi", "poisson"],
)
def test_a_map_may_be_zero_in_places(with_map, share):
    sigma = np.where(np.arange(48) < 48 * share, 0, 5.0) * np.ones((48, 1))
    model = with_map(sigma)
    image = noisy(model)
    assert_array_equal(image[sigma == 0], CLEAN[sigma == 0])
    assert np.std((denoise(image, model, "tv") - CLEAN)[sigma > 0]) < 4


@pytest.mark.parametrize(
    "model", [Gaussian(sigma=0), Chi(sigma=0, coils=1), Poisson(gain=0, offset=0, read_noise=0)]
)
def test_a_model_without_noise_has_its_moments(model):
    assert_array_equal(model.mean(CLEAN), CLEAN)
    assert_array_equal(model.variance(CLEAN), 0)
    assert_array_equal(noisy(model), CLEAN)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_a_gap_leaves_the_other_moments_alone(model):
    for moment in model.mean, model.variance:
        assert moment([50, np.nan])[0] == pytest.approx(moment([50])[0])
    assert noisy(model, [50, 60]).shape == (2,)


@pytest.mark.parametrize(
    "options",
    [
        {"noise": Gaussian(clip=(np.uint8(0), np.uint8(255)))},
        {"noise": Gaussian(correlation=np.array([0.2, 0.3]))},
        {"noise": Gaussian(correlation=list(np.array([[1, 0.3], [0.3, 0.1]])))},
        {"psf": np.ones((3, 3), np.longdouble)},
        {"spacing": np.array(2.0)},
        {"spacing": (1e-300, 1e300)},
    ],
)
def test_numpy_values_in_settings_are_stored(options):
    image = noisy(CAMERA)
    recipe = plan(image, method="tv", **options)
    stored = Recipe.from_json(recipe.to_json())
    assert stored == recipe
    assert np.isfinite(stored.run(image)).all()


def test_a_map_must_be_real():
    with pytest.raises(TypeError, match="must hold real numbers"):
        Gaussian(sigma=np.ones(4) * 1j)


@pytest.mark.parametrize("spacing", [(1e6, 0.1, 0.1), (0.3, 1e6, 0.1)])
def test_a_huge_voxel_holds_the_whole_focus(spacing):
    volume = noisy(CAMERA, np.full((5, 8, 8), 50.0))
    kernel = plan(volume, CAMERA, "tv", psf=OpticalPSF(na=0.5), spacing=spacing).channels[0].psf
    axis = int(np.argmax(spacing))
    assert kernel.take(kernel.shape[axis] // 2, axis).sum() > 0.9


@pytest.mark.parametrize("method", ["richardson-lucy", "em-tv", "dct"])
def test_a_kernel_with_negative_lobes_does_not_blow_up(method):
    model = Gamma(looks=3)
    spots = 10 + 5000.0 * (np.random.default_rng(0).random((32, 32)) < 0.02)
    image = noisy(model, spots)
    kernel = np.pad([[1.0]], 1, constant_values=-0.025)
    result = denoise(image, model, method, psf=kernel, strength=0.3)
    assert result.max() < 1.5 * image.max()
    assert result.mean() > 0.5 * image.mean()  # no scene could give these spots exactly


def test_a_kernel_that_amplifies_is_undone():
    kernel, model = np.array([-0.2, 1.4, -0.2]), Gaussian(sigma=1)
    clean = np.random.default_rng(1).uniform(50, 100, 200)
    image = noisy(model, np.convolve(np.pad(clean, 1, "symmetric"), kernel, "valid"))
    result = denoise(image, model, methods.RichardsonLucy(iterations=50), psf=kernel)
    assert np.std(result - clean) < 1.5


def test_coils_are_combined_where_their_map_is_zero():
    sigma = np.where(np.arange(48) < 10, 0, 5.0) * np.ones((48, 1))
    coils = noisy(Chi(sigma=sigma, coils=1), np.stack([CLEAN] * 4) / 2)
    result = denoise(coils, Chi(sigma=sigma), "tv", axes="KYX")
    assert np.abs(result - CLEAN).mean() < 3


@pytest.mark.parametrize(("method", "axes"), [("two-direction", "CYX"), ("tv", "KYX")])
def test_edges_of_a_trillion_deviations_do_not_overflow(method, axes):
    image = np.stack([noisy(CAMERA), noisy(CAMERA).T]) * (1 + 1j)
    result = denoise(image, Gaussian(sigma=1e-10), method, axes=axes)
    expected = np.linalg.norm(image, axis=0) if "K" in axes else image
    assert_allclose(result, expected, rtol=1e-3)


def test_a_clip_far_beyond_the_data_does_nothing():
    image = noisy(CAMERA) * 1e-20
    clipped, plain = (Gaussian(sigma=1e-19, correlation=0, clip=(None, x)) for x in (255, None))
    assert_allclose(denoise(image, clipped, "tv"), denoise(image, plain, "tv"), rtol=1e-2)


@pytest.mark.parametrize("p", [0.5, 1.5, 2])
@pytest.mark.parametrize("scale", [1e-24, 1e24])
def test_a_nonlocal_weight_may_be_far_from_the_units(p, scale):
    image = noisy(Gaussian(sigma=5)) * scale
    result = denoise(image, "gaussian", methods.NonlocalTV(weight=1e-9, p=p, theta=1e-9))
    assert image.min() * 0.99 <= result.min() <= result.max() <= image.max() * 1.01


def test_gaps_do_not_break_up_a_mask_of_zeros():
    model, outside = Gamma(looks=8), CLEAN == 40
    image = np.where(outside, 0, noisy(model))
    image[::3, ::3] = np.nan
    assert np.nanmax(denoise(image, model, "tv")[outside]) == 0


def test_a_heavy_weight_on_logarithms_stays_within_the_data():
    spots = 10 + 5000.0 * (np.random.default_rng(0).random((32, 32)) < 0.02)
    image = noisy(Gamma(looks=3), spots)
    method = methods.NonlocalTV(weight=1e3, likelihood="exact")
    result = denoise(image, Rayleigh(compression=0, correlation=0), method)
    assert 0 < result.min() <= result.max() < image.max()


def test_many_strong_rounds_leave_no_seam():
    model = Chi(sigma=30, coils=1, correlation=0)
    image = noisy(model, np.kron(200 * np.random.default_rng(0).random((10, 2)), np.ones((20, 20))))
    job = job_for(plan(image, model, methods.Groups(rounds=7), strength=3), image)
    whole = job.restore((slice(0, 200), slice(0, 40)))
    for cut in (83, 98, 111):
        border = job.restore((slice(0, cut), slice(0, 40)))[-1]
        assert np.sqrt(np.mean((border - whole[cut - 1]) ** 2)) < 0.05 * model.sigma


def test_a_series_far_above_its_noise_comes_back_as_it_was():
    frames = 70 + 50 * np.random.default_rng(0).random((3, 24, 24))
    noise = Gaussian(sigma=1e-9, correlation=0)
    result = denoise(frames, noise, methods.Groups(series="aligned"), axes="TYX")
    assert_allclose(result, frames, rtol=1e-3)
