"""A checksum of a whole file, after its end, where HDF5 does not look.

netCDF's own checksums leave out text and the index of the chunks. Damage there gives wrong labels,
or fill values, without a word. A program that changes the file in place cuts the seal off.
"""

import os
import zlib
from pathlib import Path
from typing import IO

_MARK = b"\nsocsweep crc32 "
_SEAL_BYTES = len(_MARK) + 8
_MOST_BYTES = 1 << 28  # reading a larger file whole would make it slow to open
_PIECE_BYTES = 1 << 20


def _seal_of(file: IO[bytes], size: int) -> bytes:
    file.seek(0)
    checksum = 0
    for left in range(size, 0, -_PIECE_BYTES):
        checksum = zlib.crc32(file.read(min(left, _PIECE_BYTES)), checksum)
    return b"%b%08x" % (_MARK, checksum)


def add_seal(path: Path) -> None:
    with path.open("r+b") as file:
        if (size := file.seek(0, os.SEEK_END)) <= _MOST_BYTES:
            seal = _seal_of(file, size)
            file.seek(size)
            file.write(seal)


def is_broken(path: Path) -> bool:
    """A file with no seal is not."""
    with path.open("rb") as file:
        size = file.seek(max(file.seek(0, os.SEEK_END) - _SEAL_BYTES, 0))
        seal = file.read()
        return seal.startswith(_MARK) and seal != _seal_of(file, size)
