import threading
import warnings

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from pydicom import Dataset, uid

from napari_bregman import Gaussian, io, plan
from napari_bregman.reproduce import Run, as_command

SAGITTAL = [0, 1, 0, 0, 0, -1]


def item(**attributes):
    dataset = Dataset()
    for name, value in attributes.items():
        setattr(dataset, name, value)
    return dataset


def scan(pixels, **attributes):
    defaults = {"SOPClassUID": uid.MRImageStorage, "SeriesInstanceUID": "1.2.3"}
    dataset = item(**defaults | attributes)
    dataset.set_pixel_data(pixels, "MONOCHROME2", 16)
    return dataset


def write_series(folder, depths, **attributes):
    """Slice files whose names say nothing about their order, each filled with its number."""
    for number, depth in enumerate(depths):
        scan(
            np.full((4, 6), number, np.uint16),
            InstanceNumber=number,
            ImagePositionPatient=[-depth, 10, 20],
            ImageOrientationPatient=SAGITTAL,
            PixelSpacing=[0.5, 0.75],
            **attributes,
        ).save_as(folder / uid.generate_uid(), enforce_file_format=True)


def test_a_series_is_sorted_in_space_and_rescaled(tmp_path):
    write_series(tmp_path, [4, 0, 2], RescaleSlope=2, RescaleIntercept=-1000)
    image = io.read(tmp_path)
    assert (image.axes, image.spacing, image.unit) == ("ZYX", (2, 0.5, 0.75), "mm")
    assert np.asarray(image.data)[:, 0, 0].tolist() == [-998, -996, -1000]


def test_reading_headers_silences_no_other_thread(tmp_path, monkeypatch, recwarn):
    write_series(tmp_path, [0, 2])
    read = pydicom.dcmread

    def read_beside_a_thread(*arguments, **options):
        warnings.warn("an odd tag", stacklevel=1)
        other = threading.Thread(target=warnings.warn, args=["saturated"])
        other.start()
        other.join()
        return read(*arguments, **options)

    monkeypatch.setattr(pydicom, "dcmread", read_beside_a_thread)
    io.read(tmp_path)
    assert {str(each.message) for each in recwarn} == {"saturated"}


def test_nifti_made_from_a_series_lies_where_the_patient_did(tmp_path):
    (tmp_path / "in").mkdir()
    write_series(tmp_path / "in", [0, 2, 4])
    io.write(tmp_path / "a.nii", io.read(tmp_path / "in"))
    # Column 4, row 2, slice 1 is at (-2, 13, 19) in DICOM's left-posterior-superior frame.
    place = nibabel.load(tmp_path / "a.nii").affine @ [4, 2, 1, 1]
    np.testing.assert_allclose(place[:3], [2, -13, 19])


def test_repeated_positions_are_a_series_in_time(tmp_path):
    write_series(tmp_path, [0, 2, 4, 0, 2, 4])
    image = io.read(tmp_path)
    assert image.axes == "TZYX"
    assert np.asarray(image.data)[..., 0, 0].tolist() == [[0, 1, 2], [3, 4, 5]]


@pytest.mark.parametrize(("modality", "part"), [("MR", "M"), ("MR", "P"), ("CT", "AXIAL")])
def test_a_scan_says_whether_it_holds_mri_magnitudes(tmp_path, modality, part):
    write_series(tmp_path, [0, 2], Modality=modality, ImageType=["ORIGINAL", "PRIMARY", part])
    assert io.read(tmp_path).is_mr_magnitude == (part == "M")


def test_a_missing_slice_is_reported(tmp_path):
    write_series(tmp_path, [0, 2, 6])
    with pytest.warns(UserWarning, match="2 to 4 mm apart"):
        io.read(tmp_path)


def test_two_series_in_one_folder_stay_apart(tmp_path):
    write_series(tmp_path, [0, 2, 4])
    write_series(tmp_path, [0, 2], SeriesInstanceUID="1.2.4")
    assert {len(io.read(tmp_path, series=n).data) for n in (0, 1)} == {2, 3}


@pytest.mark.parametrize(
    "phase", [{"ImageType": ["ORIGINAL", "PRIMARY", "P"]}, {"ComplexImageComponent": "PHASE"}]
)
def test_magnitude_and_phase_of_one_series_stay_apart(tmp_path, phase):
    write_series(tmp_path, [0, 2, 4], Modality="MR")
    write_series(tmp_path, [0, 2, 4], Modality="MR", **phase)
    images = [io.read(tmp_path, series=n) for n in (0, 1)]
    assert {(each.axes, each.is_mr_magnitude) for each in images} == {("ZYX", True), ("ZYX", False)}


def test_an_enhanced_multi_frame_file_is_a_volume(tmp_path):
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=SAGITTAL)],
        PixelMeasuresSequence=[item(PixelSpacing=[0.5, 0.75])],
    )
    frames = [item(PlanePositionSequence=[item(ImagePositionPatient=[x, 0, 0])]) for x in (0, 3, 6)]
    pixels = np.arange(72, dtype=np.uint16).reshape(3, 4, 6)
    scan(
        pixels, SharedFunctionalGroupsSequence=[shared], PerFrameFunctionalGroupsSequence=frames
    ).save_as(tmp_path / "a.DCM", enforce_file_format=True)
    image = io.read(tmp_path / "a.DCM")
    assert (image.axes, image.spacing) == ("ZYX", (3, 0.5, 0.75))
    np.testing.assert_array_equal(image.data, pixels[::-1])


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (
            uid.JPEGLosslessSV1,
            lambda p: imagecodecs.jpeg8_encode(p, lossless=True, bitspersample=16),
        ),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
    ],
)
def test_lossless_jpeg_is_decoded(tmp_path, rng, syntax, encode):
    pixels = rng.integers(-2000, 2000, (16, 24), dtype=np.int16)
    dataset = scan(pixels)
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.PixelData = pydicom.encaps.encapsulate([bytes(encode(pixels.view(np.uint16)))])
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    np.testing.assert_array_equal(io.read(tmp_path / "a.dcm").data, pixels)


def test_twelve_bit_jpeg_is_decoded(tmp_path):
    pixels = (100 * np.indices((16, 24)).sum(0)).astype(np.uint16)
    dataset = scan(pixels)
    dataset.BitsStored, dataset.HighBit = 12, 11
    dataset.file_meta.TransferSyntaxUID = uid.JPEGExtended12Bit
    encoded = imagecodecs.jpeg8_encode(pixels, level=100, bitspersample=12)
    dataset.PixelData = pydicom.encaps.encapsulate([bytes(encoded)])
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    np.testing.assert_allclose(io.read(tmp_path / "a.dcm").data, pixels, atol=2)


def test_a_truncated_slice_is_named(tmp_path):
    write_series(tmp_path, [0, 2, 4])
    victim = max(tmp_path.iterdir())
    whole = victim.read_bytes()
    for length in (len(whole) - 10, len(whole) - 150):
        victim.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=f"{victim.name}: it is truncated"):
            np.asarray(io.read(tmp_path).data)


def test_a_copied_command_keeps_the_scanners_affine(tmp_path):
    write_series(tmp_path, [0, 2, 4])
    image = io.read(tmp_path)
    recipe = plan(image.data, Gaussian(sigma=1), "tv", axes=image.axes)
    assert "_denoised.nii.gz" in as_command(Run(recipe=recipe, file=image))
