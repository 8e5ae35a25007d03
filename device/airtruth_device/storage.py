"""The store's files, in a folder. This also runs under MicroPython."""

import errno
import os

from airtruth_models.parameters import MAX_SET_BYTES


class FolderStorage:
    def __init__(self, folder: str) -> None:
        self._folder = folder

    def read(self, name: str) -> bytes | None:
        try:
            with open(self._folder + "/" + name, "rb") as file:
                return file.read(3 * MAX_SET_BYTES)
        except OSError as error:
            if error.errno == errno.ENOENT:
                return None
            raise

    def write(self, name: str, data: bytes) -> None:
        path = self._folder + "/" + name
        with open(path + ".new", "wb") as file:
            file.write(data)
            file.flush()  # in MicroPython this is fsync
            if hasattr(os, "fsync"):
                os.fsync(file.fileno())
        getattr(os, "replace", os.rename)(path + ".new", path)
        if hasattr(os, "O_DIRECTORY"):
            folder = os.open(self._folder, os.O_RDONLY | os.O_DIRECTORY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
