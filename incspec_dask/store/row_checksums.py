"""Checksums for every few rows of a large array, so that some rows can be read and checked alone.

A group of rows is read as 64-bit words w. Its checksum is the sum of w[j] m[j] modulo 2^64, with
odd multipliers m, so a change to any one word shows. A term for the group's number and the array's
own checksum is added, so a group in the wrong place shows too. NumPy does this at memory speed.
"""

import math

import numpy as np

FILE = "row-checksums"
LEAST_ARRAY_BYTES = 1 << 20  # a smaller array is read whole as quickly
_LEAST_GROUP_BYTES = 256  # so that the checksums add at most 3%
_WORD = np.dtype("<u8")
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def group_rows(row_bytes: int) -> int:
    """How many rows share a checksum: the fewest that fill whole words, and are large enough."""
    least = _WORD.itemsize // math.gcd(row_bytes, _WORD.itemsize)
    return least * -(-_LEAST_GROUP_BYTES // (least * row_bytes))


def of_groups(groups: np.ndarray, numbers: np.ndarray, checksum: str) -> np.ndarray:
    """`groups` has the bytes of one group in each row."""
    words = groups.view(_WORD)
    sums = np.einsum("ij,j->i", words, _multipliers(words.shape[1]))
    sums += numbers.astype(np.uint64) * _GOLDEN + np.uint64(int(checksum, 16))
    return sums.astype(_WORD, copy=False)


def of_array(array: np.ndarray, checksum: str) -> np.ndarray:
    """The last group is filled up with zeros."""
    content, row_bytes = array.reshape(-1).view(np.uint8), array.nbytes // len(array)
    width = group_rows(row_bytes) * row_bytes
    full, rest = divmod(content.size, width)
    sums = of_groups(content[: full * width].reshape(full, width), np.arange(full), checksum)
    if not rest:
        return sums
    last = np.zeros((1, width), np.uint8)
    last[0, :rest] = content[-rest:]
    return np.concatenate([sums, of_groups(last, np.array([full]), checksum)])


def _multipliers(count: int) -> np.ndarray:
    mixed = np.arange(1, count + 1, dtype=np.uint64) * _GOLDEN
    return (mixed ^ (mixed >> np.uint64(29))) * _GOLDEN | np.uint64(1)
