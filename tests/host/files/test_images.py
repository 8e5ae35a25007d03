import random

import numpy as np
import pytest
import tifffile
from PIL import Image

from airtruth.files.images import read_image, read_pages
from airtruth.files.stack import Stack
from airtruth_models.errors import AirtruthError
from support.needs import need_module


def noise(*shape, dtype=np.uint8, top=None):
    top = top or np.iinfo(dtype).max
    return np.random.default_rng(0).integers(0, top, shape, dtype, endpoint=True)


def assert_same(found, expected):
    assert found.dtype == expected.dtype and found.flags.c_contiguous
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("suffix", "dtype", "channels"),
    [
        *((s, d, c) for s in ("png", "tif") for d in (np.uint8, np.uint16) for c in (1, 3, 4)),
        *(("pnm", d, c) for d in (np.uint8, np.uint16) for c in (1, 3)),
        *(("bmp", np.uint8, c) for c in (1, 3, 4)),
    ],
)
def test_what_opencv_writes_keeps_every_bit(tmp_path, suffix, dtype, channels):
    pixels = noise(20, 30, channels, dtype=dtype)
    if channels == 4:
        pixels[..., 3] = np.iinfo(dtype).max
    assert need_module("cv2").imwrite(str(tmp_path / f"a.{suffix}"), pixels)
    assert_same(read_image(tmp_path / f"a.{suffix}"), pixels[..., :3].max(axis=2))


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp"])
@pytest.mark.parametrize("mode", ["P", "1"])
def test_palette_and_one_bit_images(tmp_path, suffix, mode):
    image = Image.fromarray(noise(20, 30, 3)).convert(mode)
    image.save(tmp_path / f"a.{suffix}")
    assert_same(read_image(tmp_path / f"a.{suffix}"), np.array(image.convert("RGB")).max(axis=2))


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_jpeg_keeps_a_blue_led(tmp_path, name):
    pixels = np.zeros((32, 48, 3), np.uint8)
    pixels[8:24, 16:32, 2] = 240
    Image.fromarray(pixels).save(tmp_path / name, compression="jpeg", quality=95)
    grey = read_image(tmp_path / name)
    assert grey[16, 24] == pytest.approx(240, abs=8) and grey[1, 1] < 8


def test_pgm_counts_are_not_rescaled(tmp_path):
    pixels, path = noise(10, 12, dtype=np.uint16, top=4095), tmp_path / "a.pgm"
    path.write_bytes(b"P5\n# 12 bits\n12 10\n4095\n" + pixels.astype(">u2").tobytes())
    assert_same(read_image(path), pixels)
    path.write_text("P2\r\n12 10\r\n4095\r\n" + " ".join(map(str, pixels.ravel())))
    assert_same(read_image(path), pixels)
    path.write_bytes(b"P5 12 10 4095\n" + pixels.astype("<u2").tobytes())
    with pytest.raises(AirtruthError, match="most significant byte"):
        read_image(path)


def test_tiff_layouts(tmp_path):
    pixels, path = noise(3, 20, 30, dtype=np.uint16), tmp_path / "a.tif"
    tifffile.imwrite(path, pixels, photometric="rgb", planarconfig="separate", byteorder=">")
    assert_same(read_image(path), pixels.max(axis=0))
    tifffile.imwrite(path, 65535 - pixels[0], photometric="miniswhite", tile=(16, 16))
    assert_same(read_image(path), pixels[0])
    tifffile.imwrite(path, pixels, photometric="minisblack", bigtiff=True, compression="lzw")
    assert_same(np.array(list(read_pages(path))), pixels)


def test_a_cut_multi_page_tiff_gives_what_it_holds_and_says_so(tmp_path, capsys):
    pixels, path = noise(6, 40, 50), tmp_path / "a.tif"
    with tifffile.TiffWriter(path) as tiff:
        for page in pixels:
            tiff.write(page)
    assert len(list(read_pages(path))) == 6 and not capsys.readouterr().err
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 7 // 12])
    *whole, cut = read_pages(path)
    assert_same(np.array(whole), pixels[:3])
    assert "page 4" in str(cut)
    assert "later pages are lost" in capsys.readouterr().err


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp", "pgm", "jpg"])
def test_damage_gives_pixels_or_a_message(tmp_path, suffix):
    path, rng = tmp_path / f"a.{suffix}", random.Random(suffix)
    Image.fromarray(noise(40, 50)).save(path)
    whole = path.read_bytes()
    for length in range(0, len(whole) - 30, 97):
        path.write_bytes(whole[:length])
        with pytest.raises(AirtruthError, match=path.name):
            read_image(path)
    for _ in range(150):
        data = bytearray(whole)
        data[rng.randrange(rng.choice([130, len(data)]))] = rng.randrange(256)
        path.write_bytes(data)
        page = next(read_pages(path, (50, 40)))
        assert path.name in str(page) if isinstance(page, Exception) else page.shape == (40, 50)


@pytest.mark.parametrize("name", ["a.png", "a.pgm"])
def test_further_images_are_not_dropped_in_silence(tmp_path, name):
    first, second = map(Image.fromarray, noise(2, 10, 12))
    first.save(tmp_path / "a.png", save_all=True, append_images=[second])
    (tmp_path / "a.pgm").write_bytes((b"P5 12 10 255\n" + first.tobytes()) * 2)
    with pytest.raises(AirtruthError, match="more than one image"):
        read_image(tmp_path / name)


def test_a_huge_image_is_refused_from_its_header(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 90000 90000 255\n")
    with pytest.raises(AirtruthError, match=r"90000 by 90000.*16384"):
        read_image(tmp_path / "a.pgm")


@pytest.mark.parametrize(
    "convert",
    [
        np.copy,
        np.asfortranarray,
        lambda a: a.astype(">u2"),
        lambda a: a.astype(np.int64),
        lambda a: a.astype(np.float32),
        lambda a: np.stack([a // 2, a, a // 3], axis=-1),
    ],
)
def test_stacks(tmp_path, convert):
    pixels = noise(3, 10, 12, dtype=np.uint16)
    np.save(tmp_path / "a.npy", convert(pixels))
    for found, expected in zip(Stack(tmp_path / "a.npy"), pixels, strict=True):
        assert_same(found, expected)


def test_a_cut_stack_gives_its_whole_frames(tmp_path, capsys):
    path = tmp_path / "a.npy"
    np.save(path, noise(3, 10, 12))
    path.write_bytes(path.read_bytes()[:-1])
    assert len(list(Stack(path))) == 2
    assert "2 of its 3 frames" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros(5), "shape"),
        (np.zeros((0, 10, 12)), "empty"),
        (np.zeros((2, 10, 12), object), "object"),
        (np.zeros((2, 12, 10)), "10 by 12.*12 by 10"),
    ],
)
def test_bad_stacks(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(AirtruthError, match=message):
        Stack(tmp_path / "a.npy", (12, 10))
