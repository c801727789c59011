"""The cells of a large text, left in its bytes. A Python string for each would take ten times the memory.

All is done a part at a time, because fresh memory of the whole size costs more than the work itself.
"""

from collections.abc import Iterator, Sequence
from typing import Any, overload

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from erse_engine.arrays import Indices, Vector

_BYTES_AT_ONCE, _CELLS_AT_ONCE = 2**18, 2**15
_PLAIN_NUMBER = r"^-?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$"


class SplitText(Sequence[Sequence[str]]):
    """The rows of UTF-8 text in which each `separator` sets two cells apart."""

    def __init__(self, data: bytes, separator: str, n_marks: int) -> None:
        """`n_marks` is the number of separators and line ends."""
        self._separator, self._data = separator, data
        # The array has the cells at its even places and the marks between them. An empty one ends it, for absent cells.
        self._offsets = np.full(2 * n_marks + 3, len(data), np.int32)
        self._offsets[0], place, firsts = 0, 0, [np.zeros(1, np.int32)]
        for start, part in _parts(data):
            marks = np.flatnonzero((part == ord(separator)) | (part == ord("\n")))
            own = self._offsets[place + 1 : place + 1 + 2 * len(marks)]
            own[::2], own[1::2] = marks + start, marks + (start + 1)
            firsts.append((place + 2 + 2 * np.flatnonzero(part[marks] == ord("\n"))).astype(np.int32))
            place += len(own)
        self._firsts = np.concatenate([*firsts, [place + 2]], dtype=np.int32)
        self._cells = pa.StringArray.from_buffers(place + 2, pa.py_buffer(self._offsets), pa.py_buffer(data))

    def __len__(self) -> int:
        return len(self._firsts) - 1

    @overload
    def __getitem__(self, index: int) -> Sequence[str]: ...
    @overload
    def __getitem__(self, index: slice) -> list[Sequence[str]]: ...
    def __getitem__(self, index: int | slice) -> Any:
        rows = range(len(self))[index]
        if isinstance(rows, range):
            return [self[row] for row in rows]
        first, following = self._firsts[rows : rows + 2].tolist()
        return self._data[self._offsets[first] : self._offsets[following - 1]].decode().split(self._separator)

    def widths(self) -> NDArray[np.int32]:
        return np.diff(self._firsts) // 2

    def take(self, rows: Indices, columns: Indices) -> pa.Array:
        places = self._firsts[rows] + 2 * columns
        places[places >= self._firsts[rows + 1]] = len(self._cells) - 1
        return self._cells.take(places.ravel())

    def quotes_only_whole_cells(self) -> bool:
        """Whether the quotes could go without changing what is a cell."""
        return bool(pc.all(pc.match_substring_regex(self._cells, '^("[^"]*"|[^"]*)$')).as_py())


class Cells(Sequence[str]):
    """Some `columns` of some `rows`, row by row."""

    def __init__(self, text: SplitText, rows: Indices, columns: Sequence[int]) -> None:
        self._text, self._rows, self._columns = text, rows, np.array(columns)

    def __len__(self) -> int:
        return len(self._rows) * len(self._columns)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> Any:
        places = range(len(self))[index]
        return (
            self.at(np.array(places, np.intp))
            if isinstance(places, range)
            else self.at(np.array([places]))[0]
        )

    def __iter__(self) -> Iterator[str]:
        for array in self.arrays():
            yield from array.to_pylist()

    def at(self, places: Indices) -> list[str]:
        rows, columns = np.divmod(places, len(self._columns))
        cells: list[str] = self._text.take(self._rows[rows], self._columns[columns]).to_pylist()
        return cells

    def arrays(self) -> Iterator[pa.Array]:
        step = max(_CELLS_AT_ONCE // len(self._columns), 1)
        for start in range(0, len(self._rows), step):
            yield self._text.take(self._rows[start : start + step, None], self._columns)


def count(data: bytes, mark: str) -> int:
    """Several times quicker than `bytes.count`."""
    return sum(int(np.count_nonzero(part == ord(mark))) for _, part in _parts(data))


def coded(cells: Sequence[str]) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct cells in the order of their first appearance, and the number of each cell among them."""
    numbers: dict[str, int] = {}
    codes = np.empty(len(cells), np.int32)
    for start, array in _arrays(cells):
        encoded = array.dictionary_encode()
        own = [numbers.setdefault(cell, len(numbers)) for cell in encoded.dictionary.to_pylist()]
        codes[start : start + len(array)] = np.array(own, np.int32)[encoded.indices.to_numpy()]
    return list(numbers), codes


def plain_numbers(cells: Sequence[str]) -> tuple[Vector, Indices]:
    """The values of the cells that are empty or plain numbers with a decimal point, and the places of the others."""
    values, others = np.empty(len(cells)), [np.zeros(0, np.intp)]
    for start, array in _arrays(cells):
        try:
            numbers = array.cast(pa.float64())
        except pa.ArrowInvalid:
            texts = pc.ascii_trim_whitespace(array)
            plain = pc.match_substring_regex(texts, _PLAIN_NUMBER)
            others.append(start + np.flatnonzero(pc.and_not(pc.not_equal(texts, ""), plain)))
            numbers = pc.if_else(plain, texts, None).cast(pa.float64())
        values[start : start + len(array)] = numbers.to_numpy(zero_copy_only=False)
    return values, np.concatenate(others)


def picked(cells: Sequence[str], places: Indices) -> Iterator[tuple[int, str]]:
    for start in range(0, len(places), _CELLS_AT_ONCE):
        some = places[start : start + _CELLS_AT_ONCE]
        yield from zip(
            some.tolist(),
            cells.at(some) if isinstance(cells, Cells) else map(cells.__getitem__, some),
            strict=True,
        )


def has_comma(cells: Sequence[str]) -> bool:
    return any(pc.any(pc.match_substring(array, ",")).as_py() for _, array in _arrays(cells))


def _parts(data: bytes) -> Iterator[tuple[int, NDArray[np.uint8]]]:
    codes = np.frombuffer(data, np.uint8)
    return ((start, codes[start : start + _BYTES_AT_ONCE]) for start in range(0, len(codes), _BYTES_AT_ONCE))


def _arrays(cells: Sequence[str]) -> Iterator[tuple[int, pa.Array]]:
    start = 0
    for array in cells.arrays() if isinstance(cells, Cells) else [pa.array(cells, pa.string())]:
        yield start, array
        start += len(array)
