import nibabel
import numpy as np
import pytest
import tifffile

from napari_bregman import Recipe, io, plan
from napari_bregman.plugin.conversion import layer_axes
from napari_bregman.plugin.demo import add_pair
from napari_bregman.samples import SAMPLES

PLUGIN = "napari-bregman"


@pytest.mark.parametrize("key", SAMPLES)
def test_samples_open_with_their_geometry(key, viewer):
    layer, sample = viewer.open_sample(PLUGIN, key)[0], SAMPLES[key]()
    np.testing.assert_array_equal(layer.data, sample.noisy)
    assert "".join(layer.axis_labels) == sample.axes
    assert tuple(layer.scale[-len(sample.spacing) :]) == sample.spacing
    assert f"{layer.units[-1]:~P}" in (sample.unit, sample.unit.replace("µ", "μ"))


@pytest.mark.parametrize(
    ("shape", "labels", "rgb", "axes"),
    [
        ((20, 30, 30), ("-3", "-2", "-1"), False, "ZYX"),
        ((20, 30, 30), ("time", "y", "x"), False, "TYX"),
        ((20, 30, 30, 3), ("-3", "-2", "-1"), True, "ZYXS"),
        ((9, 20, 30, 30), "0123", False, "TZYX"),
        ((3, 20, 30, 30), "0123", False, "CZYX"),
        ((9, 20, 2, 30, 30), "01234", False, "TZCYX"),
    ],
)
def test_axes_come_from_labels_or_the_shape(shape, labels, rgb, axes):
    assert layer_axes(shape, labels, rgb) == axes


def test_channels_open_as_named_layers_with_units(viewer, photons, tmp_path):
    data = photons(4, 2, 16, 16)
    sizes = {"PhysicalSizeZ": 0.5, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    metadata = {"axes": "ZCYX", "Channel": {"Name": ["DAPI", "GFP"]}, **sizes}
    tifffile.imwrite(tmp_path / "cells.ome.tif", data, metadata=metadata)
    layers = viewer.open(tmp_path / "cells.ome.tif", plugin=PLUGIN)
    assert [layer.name for layer in layers] == ["cells DAPI", "cells GFP"]
    np.testing.assert_array_equal(layers[1].data, data[:, 1])
    assert tuple(layers[1].scale) == (0.5, 0.2, 0.2)
    assert str(layers[1].units[0]) == "micrometer"
    assert len(viewer.open(tmp_path / "cells.ome.tif")) == 1


def test_a_nifti_result_is_saved_with_its_affine(viewer, open_widget, run, photons, tmp_path):
    affine = np.array([[0, -2, 0, 5], [1, 0, 0, -6], [0, 0, 3, 7], [0, 0, 0, 1.0]])
    nibabel.save(nibabel.Nifti1Image(photons(6, 24, 28).T, affine), tmp_path / "head.nii.gz")
    viewer.open(tmp_path / "head.nii.gz", plugin=PLUGIN)
    [result] = run(open_widget())
    result.save(str(tmp_path / "clean.nii.gz"), plugin=PLUGIN)
    saved = nibabel.load(tmp_path / "clean.nii.gz")
    np.testing.assert_allclose(saved.affine, affine, atol=1e-5)
    np.testing.assert_array_equal(saved.get_fdata().T, result.data)
    assert Recipe.load(io.recipe_path(tmp_path / "clean.nii.gz")) == result.metadata["bregman"]
    with pytest.raises(OSError, match="input"):
        result.save(str(tmp_path / "head.nii.gz"), plugin=PLUGIN)


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".zarr", ".nii"])
def test_a_layer_survives_saving_and_opening(suffix, viewer, photons, tmp_path):
    units = ("s", "um", "nm", "nm")
    options = {"scale": (2, 0.5, 250, 250), "units": units, "axis_labels": tuple("tzyx")}
    layer = viewer.add_image(photons(5, 6, 16, 16), **options)
    layer.save(str(tmp_path / f"saved{suffix}"), plugin=PLUGIN)
    [back] = viewer.open(tmp_path / f"saved{suffix}", plugin=PLUGIN)
    np.testing.assert_array_equal(back.data, layer.data)
    assert back.axis_labels == tuple("TZYX")
    steps = zip(back.scale, back.units, units, strict=True)
    assert [(size * unit).m_as(to) for size, unit, to in steps] == pytest.approx(options["scale"])


def test_every_real_format_opens(viewer, data_dir):
    for path in sorted((data_dir / "formats").iterdir()):
        try:
            image = io.read(path)
        except ValueError as error:
            assert "extra" in str(error)  # noqa: PT017
            continue
        layers = viewer.open(path, plugin=PLUGIN)
        assert sum(np.prod(layer.data.shape) for layer in layers) == np.prod(image.data.shape)
        assert layers[0].scale[-1] == image.voxel_size.get("X", 1)
        viewer.layers.clear()


def test_the_demo_pairs_each_channel_with_its_result(viewer, photons):
    image = io.Image(photons(2, 32, 32), "CYX", {"Y": 0.5, "X": 0.5}, "µm")
    recipe = plan(image.data, "poisson", "tv", axes="CYX")
    add_pair(viewer, image, recipe.run(image.data), recipe)
    for source, result in zip(viewer.layers[:2], viewer.layers[2:], strict=True):
        np.testing.assert_array_equal(result.metadata["bregman"].run(source.data), result.data)
        assert tuple(result.scale) == (0.5, 0.5)
