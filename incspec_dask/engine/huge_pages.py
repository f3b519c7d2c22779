"""Mapping shared memory in huge pages, on Linux.

NumPy's own large arrays get them. Without them, a product takes half as long again.
"""

import ctypes
import mmap
from contextlib import suppress

HUGE_PAGE = 1 << 21
_MAP_FIXED, _MADV_COLLAPSE = 0x10, 25  # Linux's numbers, which the mmap module lacks


def map_shared(descriptor: int, size: int) -> memoryview:
    """The first `size` bytes of a memory file, in huge pages where the kernel grants them."""
    if size >= HUGE_PAGE:
        # Huge pages need an aligned address, so the file is mapped over part of a longer range.
        room = mmap.mmap(-1, size + HUGE_PAGE, mmap.MAP_PRIVATE)
        first = ctypes.addressof(ctypes.c_char.from_buffer(room))
        start = -first % HUGE_PAGE
        if _map_at(first + start, descriptor, size):
            with suppress(OSError):  # before Linux 6.1, or with no huge page to spare
                room.madvise(_MADV_COLLAPSE, start, size)
            return memoryview(room)[start : start + size]
    return memoryview(mmap.mmap(descriptor, size))


def _map_at(address: int, descriptor: int, size: int) -> bool:
    call = ctypes.CDLL(None).mmap
    call.restype = ctypes.c_void_p
    call.argtypes = [ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long]
    access, flags = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_SHARED | _MAP_FIXED
    return bool(call(address, size, access, flags, descriptor, 0) == address)
