"""Read an incspec store with zarr and NumPy alone. Copy this file; SPECIFICATION.md explains it.

    python storage/reader.py STORE

It notices a missing chunk, but has no xxHash to check the content: `incspec verify` does that.
"""

import ast
import sys
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import zarr

ID_TYPES: dict[int, Callable[[str], Any]] = {1: int, 2: str, 3: ast.literal_eval, 4: uuid.UUID}


class Reader:
    def __init__(self, location: str) -> None:
        self.root: Any = zarr.open_group(location, mode="r")
        if (version := self.root.attrs.get("incspec_format")) not in (1, 2):
            raise ValueError(f"{location} has format {version}, and this reads formats 1 and 2")

    def newest(self) -> int:
        step = self.root["steps"].attrs.get("reached", -1)
        while f"steps/{step + 1:08d}" in self.root:
            step += 1
        return step

    def record(self, step: int) -> dict[str, Any]:
        return _decode(self.root[f"steps/{step:08d}"].attrs["record"])

    def results(self, step: int) -> dict[str, Any]:
        """A step's results, with the arrays read. The blocks of a tall one are stacked.

        A graph's also have `features`, and `right_features` if it is bipartite.
        """
        if f"steps/{step:08d}/pruned" in self.root:
            raise LookupError(f"step {step} has been pruned")
        record = self.record(step)
        results = self._load(record["results"])
        for name in {"embedding", "labels", "right_vectors", "right_labels"} & set(results):
            stored = results[name]
            results[name] = _patched(stored) if isinstance(stored, dict) else np.concatenate(stored)
        rows = len(results["embedding"])
        results["ids"] = _ids(results["ids"]["parts"]) if "ids" in results else list(range(rows))
        if "right_ids" in results:
            results["right_ids"] = _ids(results["right_ids"]["parts"])
        if record["settings"]["kind"] == "graph":
            results |= _features(results, record["settings"])
        if "series" in results:
            results["series"] = _series(results["series"])
        return results

    def _load(self, tree: Any) -> Any:
        if isinstance(tree, list):
            return [self._load(branch) for branch in tree]
        if isinstance(tree, dict) and "within" in tree:  # a small matrix
            numbers = self._load(tree["within"])[tree["start"] :]
            return numbers[: np.prod(tree["shape"])].reshape(tree["shape"])
        if isinstance(tree, dict):
            return {name: self._load(branch) for name, branch in tree.items()}
        if not isinstance(tree, ArrayPath):
            return tree
        array = self.root[str(tree)]
        values = array[...]
        # zarr reads a missing chunk as zeros. Look afterwards, in case it was pruned meanwhile.
        if values.size and not array.nchunks_initialized:
            raise LookupError(f"the chunk of {tree} is missing")
        return values


class ArrayPath(str):
    """Where an array is, below the root."""


def _decode(tree: Any) -> Any:
    if isinstance(tree, list):
        return [_decode(branch) for branch in tree]
    if not isinstance(tree, dict):
        return tree
    if "$array" in tree:
        return ArrayPath(tree["$array"])
    if "$float" in tree:
        return float(tree["$float"])
    return {name.removeprefix("$"): _decode(branch) for name, branch in tree.items()}


def _patched(tree: dict[str, Any]) -> np.ndarray:
    basis = np.concatenate(tree["basis"])
    basis = np.pad(basis, ((0, tree["height"] - len(basis)), (0, 0)))
    for patch in tree["patches"]:
        basis[patch["rows"]] = patch["values"]
    if isinstance(select := tree.get("select", ...), dict):
        lengths = np.ravel(select["runs"]).astype(int)
        select = np.resize(np.repeat(np.arange(len(lengths)) % 2, lengths), len(basis))
        select = select == tree["select"]["side"]
    return basis[select] @ np.array(tree["mixing"], basis.dtype)


def _features(results: dict[str, Any], settings: dict[str, Any]) -> dict[str, np.ndarray]:
    if "feature_map" in results:
        feature_map = np.array(results["feature_map"])
    else:
        rotation = np.array(results["rotation"])
        u, _, vt = np.linalg.svd(rotation[1:, 1:])
        feature_map = np.diag(results["eigenvalues"][: len(rotation)])[:, 1:] @ u @ vt
    found = {"features": results["embedding"] @ feature_map}
    if settings.get("directed"):
        found["features"] = np.hstack([found["features"], results["right_vectors"] @ feature_map])
    elif settings.get("bipartite"):
        found["right_features"] = results["right_vectors"] @ feature_map
    for rows in found.values():
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        rows /= np.where(lengths > 0, lengths, 1)
    return found


def _ids(parts: list[dict[str, Any]]) -> list[Any]:
    untyped = int if all("numbers" in part and np.max(part["kinds"]) < 2 for part in parts) else str
    ids = []
    for part in parts:
        if "numbers" in part:
            texts = list(map(str, part["numbers"].tolist()))
        else:
            texts = [text.decode() for text in part["text"].tobytes().split(b"\xff")[:-1]]
        kinds = np.broadcast_to(part["kinds"], len(texts)).tolist()
        ids += [ID_TYPES.get(kind, untyped)(text) for kind, text in zip(kinds, texts, strict=True)]
    return ids


def _series(tree: dict[str, Any]) -> dict[str, np.ndarray]:
    """`values`, `filled`, and `times` if there are any. A later part overrides an earlier one."""
    parts = tree["parts"]
    first, stops = parts[0]["start"], [part["start"] for part in parts[1:]] + [parts[-1]["stop"]]
    series = {}
    for name in {"values", "filled"} | ({"times"} & set(parts[0])):
        pieces = [
            part.get(name, np.zeros(len(part["values"]), bool))[: stop - part["start"]]
            for part, stop in zip(parts, stops, strict=True)
        ]
        series[name] = np.concatenate(pieces)[tree["start"] - first :]
    return series


if __name__ == "__main__":
    reader = Reader(sys.argv[1])
    newest = reader.newest()
    summary, found = reader.record(newest)["summary"], reader.results(newest)
    print(f"step {newest}: {summary['status']}, error bound {summary['error_bound']:.1e}")
    for label, row in zip(
        found["ids"][:5], found.get("features", found["embedding"]), strict=False
    ):
        print(repr(label), row)
