"""Gmsh's formats 2.2 and 4.1, text and binary.

No library fits. Gmsh's own, which DOLFINx's reader calls, needs graphics libraries that compute nodes
lack, and runs a file that is not a mesh as a script. meshio fails on files saved with Mesh.SaveAll or
Mesh.SaveParametric, and tags an entity with only its first group, which would hide overlaps.
"""

import mmap
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from thermalblock._mesh.elements import (
    MAX_ELEMENTS,
    NO_GROUP,
    Block,
    Elements,
    Kind,
    MeshFault,
    alike_records,
    require_within,
)

_KINDS = {
    15: Kind("point", 1),
    1: Kind("interval", 2),
    8: Kind("interval", 3),
    2: Kind("triangle", 3),
    9: Kind("triangle", 6),
    3: Kind("quadrilateral", 4),
    16: Kind("quadrilateral", 8),
    10: Kind("quadrilateral", 9),
    4: Kind("tetrahedron", 4),
    11: Kind("tetrahedron", 10),
    5: Kind("hexahedron", 8),
    17: Kind("hexahedron", 20),
    12: Kind("hexahedron", 27),
    6: Kind("prism", 6),
    18: Kind("prism", 15),
    13: Kind("prism", 18),
    7: Kind("pyramid", 5),
    19: Kind("pyramid", 13),
    14: Kind("pyramid", 14),
}
_HEADER = re.compile(rb"^(?:\xef\xbb\xbf)?\s*\$MeshFormat\s+(\d+(?:\.\d+)?) +([01]) +([48]) *\r?\n", re.M)
_NAME = re.compile(rb'^\s*(\d) +(\d+) +"(.*)"\s*$', re.M)
_DAMAGED = "is cut short or damaged{}. Save or copy it again."


class _Numbers:
    """Hands out a section's numbers in order, whether they are stored as text or as bytes."""

    def __init__(self, body: bytes, types: dict[str, str] | None, text_type: type) -> None:
        self._body, self._types, self._at = body, types, 0
        if types is None:
            with warnings.catch_warnings(action="error"):
                self._parsed: NDArray = np.fromstring(body, dtype=text_type, sep=" ")

    def take(self, kind: str, count: int) -> NDArray:
        if count < 0:
            raise ValueError("negative count")
        if self._types is None:
            values = self._parsed[self._at : self._at + count]
            self._at += count
        else:
            values = np.frombuffer(self._body, self._types[kind], count, self._at)
            self._at += values.nbytes
        if len(values) < count:
            raise ValueError("too few numbers")
        return values.astype(np.float64 if kind == "real" else np.int64, copy=False)

    def integers(self, kind: str, count: int = 1) -> list[int]:
        return self.take(kind, count).tolist()


class _File:
    """The header and the sections of a .msh file."""

    def __init__(self, data: mmap.mmap) -> None:
        header = _HEADER.search(data[:65536])
        if header is None:
            raise MeshFault(
                "is not a Gmsh mesh: it does not start with $MeshFormat. "
                "If it is a geometry, mesh it first: gmsh -3 model.geo"
            )
        version = header[1].decode()
        if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
            raise MeshFault(f"is in Gmsh format {version}. Save it as 4.1 or 2.2: gmsh -format msh41")
        self._data, self.legacy = data, version != "4.1"
        self.types: dict[str, str] | None = None
        if header[2] == b"1":
            order = ">" if data[header.end() : header.end() + 4] == b"\0\0\0\1" else "<"
            self.types = {"int": f"{order}i4", "size": f"{order}i{header[3].decode()}", "real": f"{order}f8"}

    def start(self, name: str) -> int:
        """Where a section's contents begin, or -1."""
        marks = (f"\n${name}{newline}".encode() for newline in ("\n", "\r\n"))
        return next((at + len(mark) for mark in marks if (at := self._data.find(mark, 0)) >= 0), -1)

    def section(self, name: str, *, optional: bool = False) -> bytes:
        start = self.start(name)
        if start < 0 and optional:
            return b""
        if start < 0:
            raise MeshFault(f"has no ${name} section: it is cut short, or was saved before it was meshed.")
        end = self._data.find(f"$End{name}".encode(), start)
        if end < 0:
            raise MeshFault(_DAMAGED.format(f": its ${name} section has no end"))
        return self._data[start:end]

    def node_count(self) -> int:
        start = self.start("Nodes")
        if start < 0:
            return 0
        head = self._data[start : start + 128]
        if self.legacy or self.types is None:
            return int(head.split()[0 if self.legacy else 1])
        return _Numbers(head, self.types, int).integers("size", 2)[1]


@contextmanager
def _opened(path: Path) -> Iterator[_File]:
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        try:
            with np.errstate(invalid="ignore"):
                yield _File(data)
        except (ValueError, IndexError, OverflowError, DeprecationWarning):
            raise MeshFault(_DAMAGED.format("")) from None


def count_nodes(path: Path) -> int:
    """The number of nodes that the file declares, without reading them."""
    with _opened(path) as file:
        return file.node_count()


def read(path: Path) -> Elements:
    """Read a .msh file."""
    with _opened(path) as file:
        if file.start("PartitionedEntities") >= 0:
            raise MeshFault("is partitioned. Save it whole: it is divided among the ranks when it is read.")
        names = {
            (int(dim), int(tag)): _decoded(name)
            for dim, tag, name in _NAME.findall(file.section("PhysicalNames", optional=True))
            if name
        }
        numbers, points = _legacy_nodes(file) if file.legacy else _nodes(file)
        blocks = _legacy_blocks(file) if file.legacy else _blocks(file)
        # Format 2.2 writes 0 for "in no group" too. It is a group if it is named or others stand beside it.
        if file.legacy and all(tag for _, tag in names) and not any((b.tags > 0).any() for b in blocks):
            blocks = [block._replace(tags=np.full_like(block.tags, NO_GROUP)) for block in blocks]
        return Elements(points, _indexed(blocks, numbers), "gmsh", names)


def _decoded(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


def _kind(code: int) -> Kind:
    if code not in _KINDS:
        raise MeshFault(
            f"has elements of Gmsh type {code}, which is not read. Set Mesh.ElementOrder to 1 or 2."
        )
    return _KINDS[code]


def _indexed(blocks: list[Block], numbers: NDArray) -> list[Block]:
    """Replace node numbers, which may have gaps and come in any order, by positions."""
    order = np.argsort(numbers).astype(np.int32)
    ascending = numbers[order]
    if (np.diff(ascending) == 0).any():
        raise MeshFault(_DAMAGED.format(": two nodes have the same number"))
    gapless = len(numbers) > 0 and ascending[-1] - ascending[0] == len(numbers) - 1
    indexed = []
    for block in blocks:
        at = block.nodes - ascending[0] if gapless else np.searchsorted(ascending, block.nodes)
        if (ascending.take(at, mode="clip") != block.nodes).any():
            raise MeshFault(_DAMAGED.format(": an element uses a node that is not listed"))
        indexed.append(block._replace(nodes=order[at]))
    return indexed


def _nodes(file: _File) -> tuple[NDArray, NDArray]:
    stream = _Numbers(file.section("Nodes"), file.types, float)
    numbers, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(stream.integers("size", 4)[0]):
        dim, _, parametric = stream.integers("int", 3)
        (count,) = stream.integers("size")
        width = 3 + (dim if parametric else 0)
        numbers.append(stream.take("size", count))
        points.append(stream.take("real", count * width).reshape(count, width)[:, :3])
    return np.concatenate(numbers), np.concatenate(points)


def _groups_of_entities(file: _File) -> dict[tuple[int, int], list[int]]:
    body = file.section("Entities", optional=True)
    if not body:
        return {}
    stream, groups = _Numbers(body, file.types, float), {}
    for dim, count in enumerate(stream.integers("size", 4)):
        for _ in range(count):
            (entity,) = stream.integers("int")
            stream.take("real", 6 if dim else 3)
            # A minus sign only reverses the entity's orientation.
            groups[dim, entity] = [abs(tag) for tag in stream.integers("int", *stream.integers("size"))]
            if dim:
                stream.take("int", *stream.integers("size"))
    return groups


def _blocks(file: _File) -> list[Block]:
    groups = _groups_of_entities(file)
    stream, blocks = _Numbers(file.section("Elements"), file.types, np.int64), []
    block_count, total, _, _ = stream.integers("size", 4)
    require_within(total, MAX_ELEMENTS, "elements")
    for _ in range(block_count):
        dim, entity, code = stream.integers("int", 3)
        (count,), kind = stream.integers("size"), _kind(code)
        nodes = stream.take("size", count * (1 + kind.nodes)).reshape(count, 1 + kind.nodes)[:, 1:]
        blocks += [Block(kind, nodes, np.full(count, tag)) for tag in groups.get((dim, entity)) or [NO_GROUP]]
    return blocks


def _legacy_nodes(file: _File) -> tuple[NDArray, NDArray]:
    line, _, body = file.section("Nodes").partition(b"\n")
    if file.types is None:
        table = _Numbers(body, None, float).take("real", 4 * int(line)).reshape(-1, 4)
        return table[:, 0].astype(np.int64), table[:, 1:]
    records = np.frombuffer(body, [("number", file.types["int"]), ("x", file.types["real"], 3)], int(line))
    return records["number"].astype(np.int64), records["x"].astype(np.float64)


def _legacy_blocks(file: _File) -> list[Block]:
    line, _, body = file.section("Elements").partition(b"\n")
    require_within(int(line), MAX_ELEMENTS, "elements")
    if file.types is None:
        with warnings.catch_warnings(action="error"):
            numbers = np.fromstring(body, dtype=np.int64, sep=" ")
    else:
        numbers = np.frombuffer(body, file.types["int"], len(body) // 4)
    blocks, at, missing = [], 0, int(line)
    while missing > 0:
        first, second, tag_count = numbers[at : at + 3].tolist()
        kind = _kind(first if file.types else second)
        width = tag_count + kind.nodes
        if tag_count < 0 or second < 1:
            raise ValueError("negative count")
        if file.types:  # type, count, number of tags; then that many times: number, tags, nodes
            records = alike_records(numbers, at, 3 + second * (1 + width), slice(0, 3))
            rows = records[:, 3:].reshape(-1, 1 + width)[:, 1:]
        else:  # number, type, number of tags, tags, nodes
            records = alike_records(numbers, at, 3 + width, slice(1, 3))
            rows = records[:, 3:]
        blocks.append(
            Block(kind, rows[:, tag_count:], rows[:, 0] if tag_count else np.full(len(rows), NO_GROUP))
        )
        at, missing = at + records.size, missing - len(rows)
    return blocks
