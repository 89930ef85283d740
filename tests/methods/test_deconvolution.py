import numpy as np
import pytest
import tifffile
from scipy import ndimage, optimize, signal

from napari_bregman import (
    BeadPSF,
    Chi,
    Gamma,
    Gaussian,
    GaussianPSF,
    OpticalPSF,
    Poisson,
    Rayleigh,
    Recipe,
    denoise,
    methods,
    plan,
)
from napari_bregman.pipeline.recipe import job_for
from napari_bregman.priors.tv import TotalVariation
from napari_bregman.psf.models import kernel_for
from napari_bregman.tiles import job

PHOTONS = Poisson(gain=1, offset=0, read_noise=0)
CAMERA = Poisson(gain=0.5, offset=10, read_noise=1.5)
MODELS = [CAMERA, Gamma(looks=100), Chi(sigma=5, coils=4), Gaussian(sigma=4)]
COMET = np.outer([0, 0, 0, 4, 3, 2, 1], [0, 1, 3, 2, 1]) / 70
every_method = pytest.mark.parametrize(
    "method", ["auto", "dct", "tv", "nltv", "richardson-lucy", "em-tv"]
)


def bell(ndim, sigma=1.5):
    return kernel_for(GaussianPSF(sigma), (99,) * ndim, None).astype(float)


def blurred(image, kernel):
    padded = np.pad(image, [(size // 2,) * 2 for size in kernel.shape], "symmetric")
    return np.maximum(signal.fftconvolve(padded, kernel, "valid"), 0)


def islands(shape, low=40, high=240):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 3)
    return low + (high - low) * (0.5 + 0.5 * np.tanh(8 * field / field.std() - 3))


def observed(clean, kernel, model=CAMERA):
    return model.sample(blurred(clean, kernel), np.random.default_rng(1))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("kind", [methods.TV, methods.EMTV])
@pytest.mark.parametrize(
    ("background", "expected"),
    [(0, (2.51443, 0, 1.93809, 30.83345, 0, 2.38275)), (1, (1.0947, 0, 0, 29.7339, 0, 1.0269))],
)
def test_the_minimiser_has_its_known_values(kind, background, expected):
    noise = Poisson(gain=1, offset=background, read_noise=background**0.5)
    method = kind(weight=0.02, tol=1e-6, max_iter=5000, debias=False)
    result = denoise(np.array([2, 1, 8, 20, 6, 2.0]), noise, method, psf=[0.25, 0.5, 0.25])
    assert result - background == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize("kind", [methods.TV, methods.EMTV])
def test_an_uneven_blur_gives_the_minimum_of_a_general_optimiser(kind, rng):
    kernel = np.outer([1, 5, 2], [3, 6, 1]) / 80
    data = rng.poisson(blurred(rng.uniform(5, 60, (4, 5)), kernel)).astype(float)

    def energy(u):
        u = u.reshape(data.shape)
        steps = [np.diff(u, axis=axis, append=u.take([-1], axis)) for axis in (0, 1)]
        mean = ndimage.convolve(u, kernel)
        length = np.sqrt(steps[0] ** 2 + steps[1] ** 2 + 1e-8)
        return np.sum(mean - data * np.log(mean) + 0.03 * length)

    search = optimize.minimize(energy, data.ravel(), bounds=[(0, None)] * data.size)
    method = kind(weight=0.03, tol=1e-4, max_iter=2000, debias=False)
    assert energy(denoise(data, PHOTONS, method, psf=kernel)) < search.fun + 1e-3


def test_two_iterations_are_those_of_the_textbook():
    kernel, data = bell(2), observed(islands((60, 60)), bell(2), PHOTONS).astype(float)
    expected = np.ones_like(data)
    for _ in range(2):
        expected *= blurred(data / blurred(expected, kernel), kernel)
    result = denoise(data, PHOTONS, methods.RichardsonLucy(iterations=2), psf=kernel)
    np.testing.assert_allclose(result[20:-20, 20:-20], expected[20:-20, 20:-20], rtol=1e-3)


@pytest.mark.parametrize("peak", [30, 300, 30000])
def test_richardson_lucy_stops_near_its_best(peak):
    clean = islands((80, 80), peak / 6, peak)
    image = observed(clean, bell(2), PHOTONS)

    def error(count):
        return rms(denoise(image, PHOTONS, methods.RichardsonLucy(count), psf=bell(2)) - clean)

    assert error(None) < 1.05 * min(map(error, (1, 2, 3, 5, 8, 13, 21, 34, 55)))


@every_method
@pytest.mark.parametrize(
    ("model", "shape"),
    [*((model, (48, 50)) for model in MODELS), (CAMERA, (12, 20, 20))],
    ids=[*(model.name for model in MODELS), "3-D"],
)
def test_the_blur_is_undone_and_the_light_kept(method, model, shape):
    clean, kernel = islands(shape), bell(len(shape))
    result = denoise(observed(clean, kernel, model), model, method, psf=kernel)
    assert rms(result - clean) < 0.85 * rms(blurred(clean, kernel) - clean)
    assert result.sum() == pytest.approx(clean.sum(), rel=0.01)


@pytest.mark.parametrize("method", ["tv", "nltv", "em-tv"])
@pytest.mark.parametrize("photons", [0.01, 0.03])
def test_the_light_of_lone_photons_is_kept(method, photons):
    image = np.random.default_rng(0).poisson(photons, (96, 96))
    result = denoise(image, PHOTONS, method, psf=bell(2, 1.0))
    assert result.sum() == pytest.approx(image.sum(), rel=0.02)


@every_method
@pytest.mark.parametrize(
    "model", [CAMERA, Rayleigh(), Gaussian(sigma=2)], ids=lambda model: model.name
)
def test_nothing_falls_below_darkness(method, model):
    dark = getattr(model, "offset", 0)
    clean = islands((24, 24), dark + 0.01, 200)
    assert denoise(observed(clean, bell(2), model), model, method, psf=bell(2)).min() >= dark - 1e-4


@every_method
def test_signed_data_stay_signed(method):
    clean, model = islands((40, 40)) - 100, Gaussian(sigma=4)
    image = model.sample(blurred(clean + 100, bell(2)) - 100, np.random.default_rng(0))
    assert denoise(image, model, method, psf=bell(2)).mean() == pytest.approx(clean.mean(), abs=0.5)


@every_method
@pytest.mark.parametrize("kernel", [bell(2), COMET], ids=["even", "uneven"])
def test_borders_do_not_ring_where_the_scene_goes_on(method, kernel):
    scene = islands((72, 72), 400, 4000) + 30 * np.arange(72)
    inner = (slice(12, -12),) * 2
    clean, image = scene[inner], observed(scene, kernel, PHOTONS)[inner]
    rim = np.pad(np.zeros((40, 40), bool), 4, constant_values=True)
    result = denoise(image, PHOTONS, method, psf=kernel)
    assert rms((result - clean)[rim]) < 0.9 * rms((image - clean)[rim])


@every_method
def test_an_off_centre_bead_shifts_nothing(method, rng):
    y, x = np.ogrid[:40, :40]
    bead = rng.poisson(50 + 8000 * np.exp(-((y - 11.4) ** 2 + (x - 27.7) ** 2) / 4.5))
    clean = 1 + 2000 * np.exp(-((y - 19) ** 2 + (x - 22) ** 2) / 6)
    result = denoise(observed(clean, bell(2), PHOTONS), PHOTONS, method, psf=BeadPSF(bead))
    assert ndimage.center_of_mass(np.maximum(result - 20, 0)) == pytest.approx((19, 22), abs=0.1)


@every_method
@pytest.mark.parametrize("kernel", [bell(2), COMET], ids=["even", "uneven"])
def test_tiles_leave_no_seam(method, kernel, monkeypatch):
    clean = islands((150, 40)) * np.linspace(0.5, 3, 150)[:, None]
    image = observed(clean, kernel)
    recipe = plan(image, CAMERA, method, psf=kernel)
    untiled = recipe.run(image)
    monkeypatch.setattr(job, "tile_sizes", lambda *_: ((77, 73), (40,)))
    error = (recipe.run(image) - untiled) / np.sqrt(CAMERA.variance(clean))
    assert rms(error) < 0.05
    assert rms(error[75:79]) < 0.05


def test_the_pilots_total_variation_has_one_weight_in_dim_and_bright_tiles(monkeypatch):
    clean = islands((400, 40)) * np.geomspace(0.02, 10, 400)[:, None]
    image = observed(clean, bell(2), PHOTONS)
    recipe, weights = plan(image, PHOTONS, psf=bell(2)), []
    monkeypatch.setattr(
        "napari_bregman.methods.patch_based.deblurring.TotalVariation",
        lambda weight, *rest: weights.append(weight) or TotalVariation(weight, *rest),
    )
    recipe.run(image)
    monkeypatch.setattr(job, "tile_sizes", lambda *_: ((200, 200), (40,)))
    recipe.run(image)
    assert weights == pytest.approx([weights[0]] * 3)


def test_a_wide_psf_leaves_no_seam_either(monkeypatch):
    kernel = 0.3 * np.pad(bell(2), 22) + 0.7 * bell(2, 7)
    clean = islands((220, 24))
    image = observed(clean, kernel)
    recipe = plan(image, CAMERA, methods.RichardsonLucy(37), psf=kernel)
    untiled = recipe.run(image)
    monkeypatch.setattr(job, "tile_sizes", lambda *_: ((111, 109), (24,)))
    error = (recipe.run(image) - untiled) / np.sqrt(CAMERA.variance(clean))
    assert rms(error[109:113]) < 0.05


@every_method
@pytest.mark.parametrize("family", ["gaussian", "chi", "poisson"])
def test_a_map_of_the_noise_goes_with_a_blur(method, family):
    clean, ramp = islands((48, 48), 100, 1500), np.linspace(3, 8, 48) * np.ones((48, 1))
    model = {
        "gaussian": Gaussian(sigma=ramp),
        "chi": Chi(sigma=ramp, coils=1),
        "poisson": Poisson(gain=1, offset=0, read_noise=ramp),
    }[family]
    image = observed(clean, bell(2), model)
    result = denoise(image, model, method, psf=bell(2))
    assert rms(result - clean) < 0.8 * rms(image - clean)


@pytest.mark.parametrize("strength", [1e-9, 1e-3, 0.1])
def test_a_low_strength_does_not_blow_up_a_smooth_image(strength, rng):
    clean = 70 + 30 * np.sin(np.indices((48, 48)).sum(0) / 12)
    image = clean + rng.normal(0, 10, clean.shape)
    result = denoise(image, "gaussian", psf=GaussianPSF(1.0), strength=strength)
    assert rms(result - clean) < 2 * rms(image - clean)


@every_method
def test_a_hole_harms_no_neighbour(method):
    clean = islands((48, 48), 400, 4000)
    image = observed(clean, bell(2), PHOTONS).astype(float)
    whole = denoise(image, PHOTONS, method, psf=bell(2))
    image[3::9, 4::9] = np.nan
    result, kept = denoise(image, PHOTONS, method, psf=bell(2)), np.isfinite(image)
    np.testing.assert_array_equal(np.isfinite(result), kept)
    assert rms((result - clean)[kept]) < 1.15 * rms((whole - clean)[kept])


@every_method
def test_the_result_follows_the_scale(method):
    image = observed(islands((40, 40)), bell(2))
    expected = denoise(image, "poisson", method, psf=bell(2))
    for factor in (1e-6, 1e6):
        assert (
            rms(denoise(image * factor, "poisson", method, psf=bell(2)) / factor - expected) < 0.3
        )


@every_method
@pytest.mark.parametrize(
    ("shape", "strength"), [((1,), 1), ((2,), 1), ((2, 3), 1), ((5, 7), 0), ((5, 2, 6), 1)]
)
def test_an_image_smaller_than_the_psf_works(method, shape, strength):
    image = CAMERA.sample(np.full(shape, 100.0), np.random.default_rng(0))
    result = denoise(image, CAMERA, method, psf=GaussianPSF(1.0), strength=strength)
    assert result.mean() == pytest.approx(image.mean(), rel=0.05)


@every_method
def test_a_noise_free_image_is_sharpened_and_a_constant_kept(method):
    clean = islands((48, 48))
    image = blurred(clean, bell(2))
    assert rms(denoise(image, method=method, psf=bell(2)) - clean) < 0.7 * rms(image - clean)
    np.testing.assert_allclose(denoise(np.full((9, 9), 7.0), method=method, psf=COMET), 7, 1e-3)


def test_stabilised_photons_cannot_take_a_blur():
    with pytest.raises(ValueError, match="cannot take a psf"):
        denoise(np.ones((8, 8)), PHOTONS, methods.TV(likelihood="stabilised"), psf=COMET)


def test_real_beads_come_out_narrower_and_without_halos(data_dir):
    stack = tifffile.imread(data_dir / "stacks/mpicbg_confocal_beads.tif")
    image = stack[14:32, 58:88, 16:46].astype(float)
    result = denoise(image, "poisson", "dct", psf=BeadPSF(stack[16:31, 72:94, 66:88]))
    assert (result > result.max() / 2).sum() < 0.3 * (image > image.max() / 2).sum()
    assert result.sum() == pytest.approx(image.sum(), rel=0.01)
    assert result.min() > np.median(result) - 0.002 * result.max()


def discs(size, seed=0):
    rng, (y, x) = np.random.default_rng(seed), np.indices((size, size))
    spots = rng.uniform((0, 0, 2, 0.4), (size, size, 10, 1), (size**2 // 600, 4))
    return np.max([level * (np.hypot(y - a, x - b) < r) for a, b, r, level in spots], 0)


@pytest.mark.parametrize(
    "model", [PHOTONS, Gamma(looks=200), Chi(sigma=20, coils=4)], ids=lambda m: m.name
)
@pytest.mark.parametrize("factor", [0.8, 1.25])
def test_refining_finds_the_width_of_the_blur(model, factor):
    image = observed(200 + 2000 * discs(96), bell(2, 1.8), model)
    recipe = plan(image, model, "richardson-lucy", psf=GaussianPSF(1.8 * factor, refine=True))
    [channel] = Recipe.from_json(recipe.to_json()).channels
    offsets = np.arange(len(channel.psf)) - len(channel.psf) // 2
    assert np.sqrt(channel.psf.sum(1) @ offsets**2) == pytest.approx(1.8, rel=0.1)
    assert channel.psf_scale == pytest.approx(1 / factor, rel=0.1)


def test_refining_finds_the_aperture_of_an_objective():
    spacing = (0.06, 0.06)
    true = kernel_for(OpticalPSF(na=1.2), (96, 96), spacing)
    image = observed(200 + 2000 * discs(96), true, PHOTONS)
    psf = OpticalPSF(na=1.45, refine=True)
    [channel] = plan(image, PHOTONS, "richardson-lucy", psf=psf, spacing=spacing).channels
    assert channel.psf.max() == pytest.approx(true.max(), rel=0.2)


def test_a_psf_that_is_too_wide_is_narrowed_and_does_not_ring():
    clean = 100 + 3000 * discs(96)
    image, wide = observed(clean, bell(2, 2), PHOTONS), GaussianPSF(2.4)
    with pytest.warns(UserWarning, match=r"narrowed to [78]\d%"):
        result = denoise(image, PHOTONS, psf=wide)
    assert rms(result - clean) < 0.7 * rms(image - clean)
    assert result.max() < 0.6 * denoise(image, PHOTONS, "groups", psf=wide).max()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sigma", [1.6, 2])
def test_a_psf_that_is_right_or_narrow_is_kept(sigma):
    image = observed(100 + 3000 * discs(96), bell(2, 2), PHOTONS)
    assert plan(image, PHOTONS, psf=GaussianPSF(sigma)).channels[0].method.check.psf_scale == 1


def test_stripes_are_removed_before_they_are_sharpened(rng):
    clean, model = islands((128, 128)), Gaussian(sigma=4)
    image, stripes = observed(clean, bell(2), model), rng.normal(0, 3, 128)
    with pytest.warns(UserWarning, match="Column stripes"):
        result = denoise(image + stripes, model, psf=bell(2))
    unchecked = denoise(image + stripes, model, "groups", psf=bell(2))
    assert rms(result - clean) < 0.85 * rms(unchecked - clean)


@pytest.mark.parametrize("method", ["auto", "richardson-lucy"])
def test_a_background_far_below_the_read_noise_keeps_its_level(method, rng):
    clean = np.hstack([np.full((96, 96), 0.7), 0.7 + 60 * discs(96)[:, :32]])
    image = rng.poisson(blurred(clean, bell(2))) + rng.normal(50, 3, clean.shape)
    result = denoise(image, Poisson(gain=1, offset=50, read_noise=3), method, psf=bell(2))
    assert result[:, :80].mean() - 50 == pytest.approx(image[:, :80].mean() - 50, rel=0.08)


def test_tiles_keep_their_budget_under_a_widefield_psf():
    small = np.random.default_rng(0).poisson(50, (8, 16, 16))
    kernel = kernel_for(OpticalPSF(), (64, 1024, 1024), (0.2, 0.1, 0.1))
    recipe = plan(small, PHOTONS, methods.Groups(pilot_iterations=9), psf=kernel)
    assert job_for(recipe, np.broadcast_to(np.uint16(9), (64, 1024, 1024))).tile_bytes <= 350e6


@every_method
def test_a_psf_of_one_voxel_only_denoises(method, rng):
    image = rng.normal(60, 6, (24, 24))
    result = denoise(image, Gaussian(sigma=6), method, psf=GaussianPSF(0.01))
    assert result.mean() == pytest.approx(image.mean(), rel=0.01)
