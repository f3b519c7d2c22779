"""A fingerprint of edges that came from no file, by which an interrupted replay knows them."""

import re

import numpy as np
import xxhash

from incspec_dask.ids.column import IdColumn, to_numpy
from incspec_dask.inputs.edges.order import each_piece, piece_starts
from incspec_dask.inputs.edges.pieces import Piece
from incspec_dask.inputs.feed import Workspace


def digest_rows(workspace: Workspace, pieces: list[Piece]) -> int:
    """It depends on the rows and their order, and not on how they are cut into pieces."""
    return sum(each_piece(workspace, _digest_piece, pieces, piece_starts(pieces)[:-1])) % 2**64


def _digest_piece(piece: Piece, start: int) -> int:
    rows = piece.load()
    state = np.arange(start, start + len(rows), dtype=np.uint64)
    columns = [_hashed(rows.source), _hashed(rows.target), rows.weight, rows.time]
    for column in columns:
        if column is not None:
            state *= np.uint64(0x9E3779B97F4A7C15)
            state += column.view(np.uint64)
            state *= np.uint64(0xBF58476D1CE4E5B9)
            state ^= state >> np.uint64(31)
    return int(state.sum())


def _hashed(ids: IdColumn) -> np.ndarray:
    if ids.numeric:
        return ids.values.astype(np.int64, copy=False)
    encoded = ids.values.dictionary_encode()
    hashes = list(map(_hash_text, encoded.dictionary.to_pylist()))
    return np.array(hashes, np.uint64)[to_numpy(encoded.indices)]


def _hash_text(text: str) -> int:
    """An integer counts the same whether or not its piece also holds text."""
    if re.fullmatch("0|-?[1-9][0-9]{0,18}", text):
        return int(text) % 2**64
    return xxhash.xxh3_64_intdigest(text.encode())
