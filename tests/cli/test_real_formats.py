"""Files from real instruments, with each result read back by a reader other than ours."""

import nibabel
import numpy as np
import pytest
import tifffile

from napari_bregman import Gaussian, denoise, io, methods

# Strength 0 passes the values through, so that any mix-up of axes or channels shows.
UNCHANGED = "--noise gaussian:sigma=1 --method tv --strength 0"
FILES = {
    "formats/032113-18.lsm": ("CYX", (3, 512, 512), (1.03783, 1.03783), "µm"),
    "formats/CD_s_1_t_3_c_2_z_5.czi": (
        "TCZYX",
        (3, 2, 5, 170, 240),
        (0.32, 0.090577, 0.090577),
        "µm",
    ),
    "formats/dicom_mr_series": ("ZYX", (48, 82, 82), (2.7, 2.70732, 2.70732), "mm"),
    "formats/example-zstack.nd2": ("ZYX", (11, 128, 128), (6, 0.32339, 0.32339), "µm"),
    "formats/imagej_hela-cells.tif": ("YXS", (512, 672, 3), (0.051493, 0.051493), "µm"),
    "formats/imagej_zstack_beads.tif": ("ZYX", (41, 150, 150), (0.125, 0.022492, 0.022492), "µm"),
    "formats/neuron-4Ch.ome.tiff": ("CYX", (4, 623, 502), (0.1241, 0.1241), "µm"),
    "formats/tubhiswt4D_sub.zarr": ("TZYX", (3, 2, 512, 512), (1, 1, 1), "µm"),
    "formats/xz-example.lif": ("TCZX", (20, 2, 128, 128), (0.14028, 0.14028), "µm"),
    "speckle/oct_linear.tif": ("YX", (1000, 304), None, None),
    "speckle/sar_single_look_intensity.tif": ("YX", (256, 256), None, None),
    "speckle/ultrasound_jpeg2k.dcm": ("YXS", (480, 640, 3), None, None),
    "speckle/ultrasound_ybr_color.dcm": ("TYXS", (30, 240, 320, 3), (0.5105, 0.5105), "mm"),
}


@pytest.mark.parametrize("name", FILES)
def test_shape_axes_and_spacing_reach_the_output(bregman, data_dir, name):
    ome_types = pytest.importorskip("ome_types")
    axes, shape, spacing, unit = FILES[name]
    bregman(f"denoise {UNCHANGED}", data_dir / name, "out.ome.tif")
    with tifffile.TiffFile("out.ome.tif") as file:
        values = file.asarray().squeeze()
        found = zip(file.series[0].axes, file.series[0].shape, strict=True)
        assert ("".join(axis for axis, n in found if n > 1), values.shape) == (axes, shape)
    np.testing.assert_array_equal(values, np.squeeze(np.asarray(io.read(data_dir / name).data)))
    pixels = ome_types.from_tiff("out.ome.tif").images[0].pixels
    sizes = [getattr(pixels, f"physical_size_{axis.lower()}") for axis in axes if axis in "ZYX"]
    assert sizes == (pytest.approx(spacing, rel=1e-4) if spacing else [None, None])
    assert unit in (None, pixels.physical_size_x_unit.value)


def test_channels_stored_as_colour_do_not_leak(bregman, data_dir):
    source = data_dir / "formats/imagej_hela-cells.tif"
    bregman("denoise --noise gaussian:sigma=9 --method tv:max_iter=5", source, "out.tif")
    green = tifffile.imread(source)[..., 1]
    alone = denoise(green, Gaussian(sigma=9), methods.TV(max_iter=5))
    np.testing.assert_allclose(tifffile.imread("out.tif")[..., 1], alone, rtol=1e-5)


def test_a_scaled_diffusion_scan_keeps_its_values_and_companions(bregman, data_dir, tmp_path):
    source = data_dir / "mri/real_phantom_SENSE3_MB3_dwi.nii.gz"
    bregman(f"denoise {UNCHANGED} --keep-type", source, "out.nii")
    before, after = nibabel.load(source), nibabel.load("out.nii")
    np.testing.assert_array_equal(after.dataobj.get_unscaled(), before.dataobj.get_unscaled())
    assert after.dataobj.slope == before.dataobj.slope
    assert after.header == before.header
    assert len((tmp_path / "out.bval").read_text().split()) == 45
