import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
from nibabel.orientations import axcodes2ornt, ornt_transform

from napari_bregman import Chi, Recipe, io

SIGMA = np.linspace(10, 20, 64) * np.ones((6, 64, 1))


def save_scan(name, clean, rng):
    values = Chi(sigma=SIGMA, coils=4).sample(clean * np.ones((4, *SIGMA.shape)), rng)
    nibabel.Nifti1Image(values.T.astype(np.float32), np.diag([2, 2, 3, 1])).to_filename(name)


def test_a_noise_scan_gives_the_coils_and_a_map_on_the_scans_grid(bregman, rng):
    save_scan("noise.nii", 0, rng)
    save_scan("dwi.nii", 200, rng)
    Path("dwi.bval").write_text("0 1000 1000 1000")
    run = bregman("estimate dwi.nii --noise-scan noise.nii --map sigma.nii --json")
    [channel] = json.loads(run.out)["channels"]
    assert channel["coils"] == pytest.approx(4, rel=0.15)
    found = nibabel.load("sigma.nii")
    np.testing.assert_array_equal(found.affine, np.diag([2, 2, 3, 1]))
    assert np.median(abs(found.get_fdata().T / SIGMA - 1)) < 0.1
    assert not Path("sigma.bval").exists()
    bregman("estimate dwi.nii --noise-scan noise.nii --map noise.nii --overwrite", code=2)
    bregman("estimate dwi.nii --noise-scan noise.nii --noise poisson", code=2)


@pytest.mark.parametrize("option", ["--noise-scan noise.nii", "--noise chi:sigma=map.nii,coils=4"])
@pytest.mark.parametrize("codes", ["LAS", "PLS", "SLA"])
def test_noise_stored_in_another_orientation_lies_on_the_same_tissue(bregman, rng, option, codes):
    save_scan("noise.nii", 0, rng)
    save_scan("dwi.nii", 200, rng)
    nibabel.Nifti1Image(SIGMA.T, np.diag([2, 2, 3, 1])).to_filename("map.nii")
    turn = ornt_transform(axcodes2ornt("RAS"), axcodes2ornt(codes))
    for name in ("noise.nii", "map.nii"):
        nibabel.load(name, mmap=False).as_reoriented(turn).to_filename(name)
    bregman(f"estimate dwi.nii {option} --map sigma.nii")
    command = f"denoise dwi.nii out/ {option} --method tv"
    assert not bregman(command).err
    used = Recipe.load("out/dwi.nii.recipe.json").channels[0].noise.sigma
    for sigma in (used, nibabel.load("sigma.nii").get_fdata().T):
        assert np.median(abs(sigma / SIGMA - 1)) < 0.1
    assert "1 skipped" in bregman(command).out


def test_dark_frames_give_each_pixels_offset(bregman, rng):
    offset = 100 + 20 * rng.random((48, 64))
    io.write("dark.tif", io.Image(rng.normal(offset, 2, (60, 48, 64)), "TYX"))
    io.write("in.tif", io.Image(rng.normal(offset, 2) + 3 * rng.poisson(20, offset.shape), "YX"))
    bregman("denoise in.tif out.tif --dark-frames dark.tif --noise poisson:gain=3 --method tv")
    noise = Recipe.load("out.tif.recipe.json").channels[0].noise
    assert noise.gain == 3
    np.testing.assert_allclose(noise.offset, offset, atol=1.5)


@pytest.mark.parametrize(("shift", "is_chi"), [(0, True), (-200, False)])
def test_a_diffusion_scan_has_chi_noise_unless_it_is_negative(bregman, rng, shift, is_chi):
    io.write("dwi.nii", io.Image(rng.normal(200 + shift, 10, (4, 6, 32, 32)), "TZYX"))
    Path("dwi.bval").write_text("0 1000 1000 1000")
    [channel] = json.loads(bregman("estimate dwi.nii --json").out)["channels"]
    assert (channel["name"] == "chi") == is_chi
