"""Reads the part of MAT-file level 5 that a saved network uses: numbers, text, cells, structs and objects.

SciPy's reader can crash the process on a damaged file, and decompresses without limit. This reader raises an
exception in both cases.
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
_Element = tuple[int, memoryview]  # a data element's type code and its bytes
MAX_EXPANDED_BYTES = 512 * MEGABYTE
_MOST_ARRAYS = 500_000
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _TEXT, _OPAQUE = 1, 2, 3, 4, 17
_NUMERIC_CLASSES = range(6, 16)
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TEXT_DTYPES = {16: "u1", 17: "u2", 18: "u4"}


class _Reader:
    """Decodes the data elements of a MAT-file whose byte order is `order`, "<" or ">"."""

    def __init__(self, order: str) -> None:
        self.order = order
        self.arrays = 0

    def elements(self, data: memoryview) -> Iterator[_Element]:
        """Split `data` into its consecutive data elements."""
        position = 0
        while position < len(data):
            kind, size = struct.unpack_from(self.order + "II", data, position)
            if kind >> 16:  # a small element packs its tag and up to four bytes of data into eight bytes
                yield kind & 0xFFFF, data[position + 4 : position + 4 + min(kind >> 16, 4)]
                position += 8
                continue
            if position + 8 + size > len(data):
                raise ValueError("it ends in the middle of a variable")
            yield kind, data[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def numbers(self, element: _Element) -> Any:
        return np.frombuffer(element[1], self.order + (_DTYPES | _TEXT_DTYPES)[element[0]])

    def array(self, data: memoryview) -> tuple[str, Any]:
        """Decode an array element into its name and value.

        A cell array becomes a flat list, and a single struct or object a dict. A kind of array that a network
        does not use becomes None.
        """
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
            name_element = second if kind == _OPAQUE else third  # an opaque object has no dimensions
            return bytes(name_element[1]).decode("latin-1"), None
        shape, name = self.numbers(second).tolist(), bytes(third[1]).decode("latin-1")
        if kind == _CELL:
            return name, [self.array(part)[1] for _, part in parts]
        if kind in (_STRUCT, _OBJECT):
            fields, values = self.fields(kind, parts)
            if math.prod(shape) != 1:
                return name, None
            return name, {field: self.array(part)[1] for field, (_, part) in zip(fields, values, strict=True)}
        return name, self.text_or_numbers(kind, shape, parts)

    def fields(self, kind: int, parts: Iterator[_Element]) -> tuple[list[str], list[_Element]]:
        """The field names of a struct or object, and the elements that hold their values."""
        skipped = int(kind == _OBJECT)  # an object starts with its class name
        width, (_, names), *values = list(parts)[skipped:]
        step = int(self.numbers(width)[0])
        padded = [bytes(names[start : start + step]) for start in range(0, len(names), step)]
        return [name.split(b"\0")[0].decode("latin-1") for name in padded], values

    def text_or_numbers(self, kind: int, shape: list[int], parts: Iterator[_Element]) -> Any:
        """The value of a character or numeric array. A complex array, which has two parts, gives None."""
        blocks = [self.numbers(part) for part in parts] or [np.empty(0)]
        if kind == _TEXT:
            return "".join(map(chr, blocks[0][:1000].tolist()))
        return blocks[0].reshape(shape, order="F") if len(blocks) == 1 else None


def read_variables(content: bytes) -> Struct:
    """The variables in a MAT-file, by name."""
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
            if name:
                variables[name] = value
    return variables
