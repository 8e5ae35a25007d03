"""Draws what the detector found on top of its frame."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from airtruth.files.output import binary_output
from airtruth.files.pixels import Pixels
from airtruth.files.text import PathLike
from airtruth_kernels.detector import Detection
from airtruth_models.errors import AirtruthError

Masks = Sequence[tuple[int, int, int, int]]

# Distinct to colour-blind eyes too.
SPOT, SATURATED, MASK = (0, 230, 160), (255, 150, 0), (90, 150, 255)

_FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".bmp": "BMP"}
_FORMATS |= {".tif": "TIFF", ".tiff": "TIFF"}


class Overlays:
    """An image's name gets the first readable frame; a folder gets a PNG for every frame."""

    def __init__(self, path: str, frames: PathLike, inputs: Sequence[PathLike]) -> None:
        self._path = Path(path)
        self._inputs = inputs
        self._written = False
        self.is_folder = self._path.is_dir() or path.endswith(os.sep) or not self._path.suffix
        if path == "-" or not (self.is_folder or self._path.suffix.lower() in _FORMATS):
            raise AirtruthError(f"{path}: --overlay needs a name ending in .png, or a folder.")
        folder = self._path if self.is_folder else self._path.parent
        if os.path.realpath(folder) == os.path.realpath(frames):
            raise AirtruthError(f"{path}: would be read as frames next time. Use another folder.")

    def add(self, index: int, pixels: Pixels, found: Detection, masks_px: Masks) -> None:
        if self.is_folder:
            self._path.mkdir(parents=True, exist_ok=True)
            # Only a lone input can be in this folder, so the others need no look.
            path, inputs = self._path / f"overlay_{index:06d}.png", self._inputs[:1]
        elif self._written:
            return
        else:
            path, inputs = self._path, self._inputs
        image = draw_overlay(index, pixels, found, masks_px)
        with binary_output(path, inputs) as stream:
            image.save(stream, _FORMATS[path.suffix.lower()], compress_level=1, quality=95)
        self._written = True


def draw_overlay(index: int, pixels: Pixels, found: Detection, masks_px: Masks) -> Image.Image:
    """The same size as the frame, so that coordinates read off it are the frame's."""
    image = Image.fromarray(_brightened(pixels)).convert("RGB")
    draw = ImageDraw.Draw(image)
    scale = max(1, round(max(image.size) / 1200))
    font = ImageFont.load_default(14 * scale)
    for mask in masks_px:
        draw.rectangle(mask, outline=MASK, width=scale)
    for spot in found.spots:
        x, y = round(spot["x_px"]), round(spot["y_px"])
        radius = round(3 * spot["sigma_px"]) + 2 * scale
        colour = SATURATED if spot["saturated"] else SPOT
        draw.ellipse((x - radius, y - radius, x + radius, y + radius), outline=colour, width=scale)
    rejected = ", ".join(f"{n} {why.replace('_', ' ')}" for why, n in found.rejected.items() if n)
    caption = (
        f"frame {index}: {found.status}, {len(found.spots)} spots, "
        f"{np.count_nonzero(found.spots['saturated'])} saturated (orange)\n"
        f"rejected: {rejected or 'none'}"
    )
    draw.text((4 * scale, 4 * scale), caption, "white", font, stroke_width=1, stroke_fill="black")
    return image


def _brightened(pixels: Pixels) -> NDArray[np.uint8]:
    """A square-root scale shows the faint reflections that a user is looking for."""
    brightest = max(int(pixels.max()), 64)
    levels: NDArray[np.uint8] = (255 * np.sqrt(np.linspace(0, 1, brightest + 1))).astype(np.uint8)
    return levels[pixels]
