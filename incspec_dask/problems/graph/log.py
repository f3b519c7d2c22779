"""Arrays that only grow, stored so that a step writes little more than it appended."""

from collections.abc import Sequence

from incspec_dask.problems.graph.edits import Arrays, each_array, join_arrays, write_arrays
from incspec_dask.problems.stored import Writer

MERGED_PARTS = 8  # this many parts of like length are written again as one


class Log:
    def __init__(self, empty: Arrays, parts: Sequence[Arrays] = ()) -> None:
        self._parts = list(parts)  # in the store
        self._pieces = [empty, *parts]
        self._length = sum(map(_length, parts))

    def __len__(self) -> int:
        return self._length

    def since(self, start: int = 0) -> Arrays:
        """The rows from `start` on. Earlier parts are not read."""
        first, offset = len(self._pieces) - 1, self._length - _length(self._pieces[-1])
        while offset > start:
            first -= 1
            offset -= _length(self._pieces[first])
        self._pieces[first:] = [join_arrays(self._pieces[first:])]
        return each_array(self._pieces[-1], lambda array: array[start - offset :])

    def append(self, arrays: Arrays) -> None:
        if length := _length(arrays):
            self._pieces.append(arrays)
            self._length += length

    def save(self, write: Writer, name: str) -> list[Arrays]:
        lengths = [_length(part) for part in self._parts]
        if new := len(self) - sum(lengths):
            while len(lengths) >= (older := MERGED_PARTS - 1):
                # Unless the oldest of them outweighs the rest, which would be written for nothing.
                if 2 * lengths[-older] > (together := sum(lengths[-older:]) + new):
                    break
                lengths, new = lengths[:-older], together
            part = write_arrays(self.since(sum(lengths)), write, name)
            self._parts = [*self._parts[: len(lengths)], part]
        return self._parts


def _length(arrays: Arrays) -> int:
    return next(iter(arrays.values())).shape[0]
