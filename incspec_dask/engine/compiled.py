"""Compiling kernels with numba, and keeping their machine code for later processes.

numba's own cache fails where it cannot write, does not see a change to a kernel's callees in other
files, and lets two processes give one file name to different code. So only its choice of a folder
and its way of pickling are used. Should a release of numba change those, kernels are compiled anew.
"""

import hashlib
import os
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parents[1]
_MARKS = (b"from numba", b"engine.compiled import")  # of a file with code that is compiled


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit`, cached and without the GIL."""
    if function is None:
        return partial(kernel, **options)
    compiled = numba.njit(function, nogil=True, **options)
    with suppress(Exception):  # most often, no folder is writable
        from numba.core.caching import FunctionCache
        from numba.core.runtime import rtsys

        class Cache(FunctionCache):
            def load_overload(self, signature: Any, context: Any) -> Any:
                # numba would first load its whole compiler, which takes longer than a small step.
                with suppress(Exception):
                    rtsys.initialize(context)
                    return self._load_overload(signature, context)
                return None

            def save_overload(self, *arguments: Any) -> None:
                with suppress(Exception):
                    super().save_overload(*arguments)

        kept = Cache(function)
        kept._cache_file = _CodeFiles(Path(kept.cache_path), function)
        compiled._cache = kept
    return compiled


class _CodeFiles:
    """One file for each signature and processor, named by these and by all kernels' sources."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder = folder
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        digest, code = content[:32], content[32:]
        return pickle.loads(code) if hashlib.sha256(code).digest() == digest else None

    def save(self, key: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        for other in self._folder.glob(f"{self._name}-*.code"):
            if _sources_digest() not in other.name:
                other.unlink(missing_ok=True)
        code, unfinished = dumps(compiled), self._folder / f"{uuid.uuid4().hex}.unfinished"
        try:
            unfinished.write_bytes(hashlib.sha256(code).digest() + code)
            os.replace(unfinished, self._path(key))
        finally:
            unfinished.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        variant = hashlib.sha256(repr((key, numba.__version__)).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}-{_sources_digest()}-{variant}.code"


@cache
def _sources_digest() -> str:
    sources = (path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    compiled = (source for source in sources if any(mark in source for mark in _MARKS))
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:16]
