"""The part of MAT-file level 5 that a saved network uses: numbers, text, cells, structs and objects.

SciPy's reader can crash the process on a damaged file and inflates without limit; this one only raises.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from nnclay.errors import InputError
from nnclay.files import MEGABYTE

Struct = dict[str, Any]
MAX_EXPANDED_BYTES = 512 * MEGABYTE
_MOST_ARRAYS = 500_000
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _TEXT = 1, 2, 3, 4
_NUMERIC_CLASSES = range(6, 16)
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TEXT_DTYPES = {16: "u1", 17: "u2", 18: "u4"}


class _Reader:
    def __init__(self, order: str) -> None:
        self.order = order
        self.arrays = 0

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        position = 0
        while position < len(data):
            kind, size = struct.unpack_from(self.order + "II", data, position)
            if kind >> 16:  # up to four bytes share their tag's eight
                yield kind & 0xFFFF, data[position + 4 : position + 4 + min(kind >> 16, 4)]
                position += 8
                continue
            if position + 8 + size > len(data):
                raise ValueError("it ends in the middle of a variable")
            yield kind, data[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def numbers(self, element: tuple[int, memoryview]) -> Any:
        return np.frombuffer(element[1], self.order + (_DTYPES | _TEXT_DTYPES)[element[0]])

    def array(self, data: memoryview) -> tuple[str, Any]:
        """Its name and value. Cells come as a flat list, one struct as a dict, other kinds as None."""
        self.arrays += 1
        if self.arrays > _MOST_ARRAYS:
            raise InputError(f"it holds more than {_MOST_ARRAYS:,} arrays. Save the network alone")
        if not len(data):
            return "", np.empty((0, 0))
        parts = self.elements(data)
        flags, second, third = next(parts, None), next(parts, None), next(parts, None)
        if flags is None or second is None or third is None:
            raise ValueError("a variable is cut short")
        kind = int(self.numbers(flags)[0]) & 0xFF
        if kind not in (_CELL, _STRUCT, _OBJECT, _TEXT, *_NUMERIC_CLASSES):
            return bytes((second if kind == 17 else third)[1]).decode("latin-1"), None
        shape, name = self.numbers(second).tolist(), bytes(third[1]).decode("latin-1")
        if kind == _CELL:
            return name, [self.array(part)[1] for _, part in parts]
        if kind in (_STRUCT, _OBJECT):
            skipped = int(kind == _OBJECT)  # its class name
            width, (_, names), *values = list(parts)[skipped:]
            step = int(self.numbers(width)[0])
            fields = [
                bytes(names[i : i + step]).split(b"\0")[0].decode("latin-1")
                for i in range(0, len(names), step)
            ]
            if math.prod(shape) != 1:
                return name, None
            return name, {field: self.array(part)[1] for field, (_, part) in zip(fields, values, strict=True)}
        blocks = [self.numbers(part) for part in parts] or [np.empty(0)]
        if kind == _TEXT:
            return name, "".join(map(chr, blocks[0][:1000].tolist()))
        return name, blocks[0].reshape(shape, order="F") if len(blocks) == 1 else None


def read_variables(content: bytes) -> Struct:
    if content.startswith(b"MATLAB 7.3") or content.startswith(b"\x89HDF"):
        raise InputError("it is a version 7.3 (HDF5) file. In MATLAB, run save('net.mat', 'net', '-v7')")
    order = {b"IM": "<", b"MI": ">"}.get(content[126:_HEADER_BYTES])
    if order is None:
        raise InputError("it is not a MAT-file of version 5 to 7")
    reader, room, variables = _Reader(order), MAX_EXPANDED_BYTES, {}
    for kind, data in reader.elements(memoryview(content)[_HEADER_BYTES:]):
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            inflated = inflater.decompress(data, room + 1)
            room = room - len(inflated)
            if room < 0:
                raise InputError(
                    f"it expands past {MAX_EXPANDED_BYTES // MEGABYTE} MB. Save the network alone"
                )
            if not inflater.eof:
                raise ValueError("a compressed variable is cut short")
            kind, data = next(reader.elements(memoryview(inflated)), (0, data))
        if kind == _MATRIX:
            name, value = reader.array(data)
            variables.update({name: value} if name else {})
    return variables
