"""Decodes PNG, TIFF, BMP, PGM and JPEG at their full depth.

Pillow cuts 16-bit colour to 8 bits and rescales PGM counts, so it decodes only BMP and JPEG. The
decoders load late, since most runs need just one.
"""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from airtruth_models.errors import AirtruthError
from airtruth_models.rig import MAX_SIDE_PX

from .console import warn
from .pixels import BadImage, Pixels, Size, check_size, to_grey
from .text import PathLike, open_binary

SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".pnm", ".jpg", ".jpeg")
FORMATS = "PNG, TIFF, BMP, PGM or JPEG"
MAX_FILE_BYTES = 8 * MAX_SIDE_PX**2

_SIGNATURES = re.compile(
    rb"(?P<png>\x89PNG)|(?P<tiff>II[*+]\0|MM\0[*+])|(?P<pnm>P[2356]\s)"
    rb"|(?P<pillow>\xff\xd8\xff|BM.{4}\0{4})",
    re.DOTALL,
)
_PNM_HEADER = re.compile(rb"P([2356])" + rb"(?:\s|#[^\r\n]*+)++(\d{1,9})" * 3 + rb"\s")
_SEVERAL = "holds more than one image. Save one a file, or a multi-page TIFF."
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR, _BAYER = 0, 1, 2, 3, 6, 32803

# What these libraries log about a damaged file, we report ourselves.
for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).addHandler(logging.NullHandler())
# About metadata that we do not use. `catch_warnings` is not safe in the decoding threads.
warnings.filterwarnings("ignore", module=r"PIL\.")


def is_image(path: PathLike) -> bool:
    return os.fspath(path).lower().endswith(SUFFIXES) or _format(path) is not None


def read_image(path: PathLike, size: Size | None = None) -> Pixels:
    """The first image of a file, which must be of `size` if that is given."""
    first = next(read_pages(path, size))
    if isinstance(first, AirtruthError):
        raise first
    return first


def read_pages(path: PathLike, size: Size | None = None) -> Iterator[Pixels | AirtruthError]:
    """Each image of a file, at least one. A bad one is yielded as its error, to save the rest."""
    try:
        kind = _format(path)
        if kind == "tiff":
            yield from _tiff_pages(path, size)
        elif kind is None:
            raise BadImage(f"is not a {FORMATS} image. Copy it again, or convert it.")
        elif os.path.getsize(path) > MAX_FILE_BYTES:
            raise BadImage("is larger than any one frame can be. Check that it is the right file.")
        else:
            yield {"png": _png, "pnm": _pnm, "pillow": _pillow}[kind](path, size)
    except Exception as error:  # decoders raise nearly every type on damaged data
        yield _explain(str(path), error)


def _explain(place: str, error: Exception) -> AirtruthError:
    if isinstance(error, AirtruthError):
        return error
    if isinstance(error, BadImage):
        return AirtruthError(f"{place}: {error}")
    if isinstance(error, ModuleNotFoundError):
        return AirtruthError(f"{place}: needs a decoder. Run: pip install {error.name}")
    return AirtruthError(
        f"{place}: the image is corrupt or cut short ({str(error) or type(error).__name__}). "
        "Copy or record it again."
    )


def _format(path: PathLike) -> str | None:
    """By content, since files get renamed."""
    with open_binary(path) as stream:
        found = _SIGNATURES.match(stream.read(10))
    return found.lastgroup if found else None


def _png(path: PathLike, size: Size | None) -> Pixels:
    import imagecodecs
    from PIL.PngImagePlugin import PngImageFile

    with open_binary(path) as stream:
        image = PngImageFile(stream)
        check_size(image.size, size)
        if image.n_frames > 1:
            raise BadImage(_SEVERAL)
        # imagecodecs leaks a frame's memory whenever it fails, so the checksums come first.
        image.verify()
        stream.seek(0)
        return to_grey(imagecodecs.png_decode(stream.read()))


def _pillow(path: PathLike, size: Size | None) -> Pixels:
    from PIL import Image

    with Image.open(path, formats=["BMP", "JPEG"]) as image:
        check_size(image.size, size)
        return to_grey(np.asarray(image if image.mode in ("L", "RGB") else image.convert("RGB")))


def _pnm(path: PathLike, size: Size | None) -> Pixels:
    with open_binary(path) as stream:
        header = _PNM_HEADER.match(stream.read(65536))
        if not header:
            raise ValueError("no PGM header")
        kind, width, height, full_scale = map(int, header.groups())
        check_size((width, height), size)
        shape = (height, width, 3 if kind in (3, 6) else 1)
        count, dtype = height * width * shape[2], "u1" if full_scale < 256 else ">u2"
        stream.seek(header.end())
        data = stream.read()
    if kind in (2, 3):
        counts = np.array(re.sub(rb"#[^\r\n]*", b"", data).split(), np.uint32)
    else:
        length = count * np.dtype(dtype).itemsize
        # Some Windows programs end the header with CR LF.
        skip = header[0].endswith(b"\r") and data.startswith(b"\n") and len(data) > length
        counts = np.frombuffer(data, dtype, count, offset=int(skip))
        if len(data) >= 2 * length:
            raise BadImage(_SEVERAL)
    if counts.max() > min(full_scale, 65535):
        raise BadImage(
            f"has pixels above its stated maximum of {full_scale}. Save it again, with the most "
            "significant byte first."
        )
    return to_grey(counts.astype(dtype, copy=False).reshape(shape))


def _tiff_pages(path: PathLike, size: Size | None) -> Iterator[Pixels | AirtruthError]:
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        pages, found = len(tiff.pages), 0
        if tiff.is_imagej and (tiff.imagej_metadata or {}).get("images", 1) > pages == 1:
            raise BadImage(
                "is an ImageJ stack that lists only its first frame: it is cut short or over 4 GB. "
                "Save it as an image sequence."
            )
        for index in range(pages):
            place = f"{path}, page {index + 1}" if pages > 1 else str(path)
            pixels: Pixels | AirtruthError | None
            try:
                pixels = _tiff_page(tiff, index, size)
            except Exception as error:
                pixels = _explain(place, error)
            if pixels is not None:
                found += 1
                yield pixels
        if not found:
            raise ValueError("no page")
        # The last page's link to the next is zero in a whole file.
        tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
        if any(tiff.filehandle.read(tiff.tiff.offsetsize)):
            warn(f"{path}: is cut short or damaged after page {pages}; later pages are lost.")


def _tiff_page(tiff: Any, index: int, size: Size | None) -> Pixels | None:
    """None for a thumbnail."""
    page = tiff.pages.get(index).aspage()
    if page.is_reduced:
        return None
    check_size((page.imagewidth, page.imagelength), size)
    kinds = (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR, _BAYER)
    if page.photometric not in kinds or page.samplesperpixel > 4 or page.imagedepth > 1:
        raise BadImage("is not a grey, palette or RGB image. Convert it to one of those.")
    # tifffile would fill a missing strip with black.
    strips = zip(page.dataoffsets, page.databytecounts, strict=True)
    if any(not length or start + length > tiff.filehandle.size for start, length in strips):
        raise ValueError("pixel data is missing")
    array = page.asarray(maxworkers=1)
    if page.axes == "SYX":
        array = np.moveaxis(array, 0, -1)
    if page.photometric == _PALETTE:
        palette = page.colormap.max(axis=0)
        palette = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)
        array = palette[array.astype(np.intp)]
    elif page.photometric == _WHITE_IS_ZERO:
        array = ~array if array.dtype == bool else (2**page.bitspersample - 1) - array
    return to_grey(array)
