"""A file of the deck's bytes."""

import numpy as np

from airtruth.files.console import warn
from airtruth.files.text import PathLike, open_binary
from airtruth_models.errors import AirtruthError
from airtruth_models.lighthouse.deck.decoder import Decoder

from .frames import Frames, lone_sweeps
from .vehicle_log import MAX_BYTES

_BLOCK_BYTES = 1 << 16  # at a time, since Python's tuples take much more room


def read_deck_file(path: PathLike) -> tuple[Frames, Decoder]:
    decoder, parts = Decoder(), []
    with open_binary(path) as stream:
        if stream.seek(0, 2) > MAX_BYTES:
            raise AirtruthError(f"{path}: is over the limit of 1 GiB. Record shorter logs.")
        stream.seek(0)
        while data := stream.read(_BLOCK_BYTES):
            parts.append(np.reshape(decoder.feed(data), (-1, 7)))
    sweeps = np.concatenate([*parts, np.reshape(decoder.finish(), (-1, 7))])
    if not len(sweeps):
        raise AirtruthError(f"{path}: {why_no_sweeps(decoder)}")
    warn_of_damage(path, decoder)
    return lone_sweeps(sweeps), decoder


def why_no_sweeps(decoder: Decoder) -> str:
    return (
        f"the deck gave {decoder.framer.frames:,} pulses and no sweep. Check that its sensors face "
        "a running station."
    )


def warn_of_damage(name: PathLike, decoder: Decoder) -> None:
    if losses := decoder.framer.losses:
        warn(
            f"{name}: bytes were lost or damaged in {losses} of {decoder.framer.boundaries} half "
            "seconds, and the rest of each is left out. Check the wires and the level shifter."
        )
