"""Writing past the page cache. For a large chunk, filling the cache can cost more than the disk."""

import errno
import mmap
import os

import numpy as np

LEAST_BYTES = 1 << 23  # a smaller write gains more from being flushed in the background


def write_direct(descriptor: int, data: memoryview) -> int:
    """Write as much of `data` to a new file as can go straight to the disk. Gives how much.

    That takes whole pages of memory, and a file system that allows it. A flush is still needed.
    """
    if len(data) < LEAST_BYTES or not hasattr(os, "O_DIRECT"):
        return 0
    if np.frombuffer(data, np.uint8).ctypes.data % mmap.PAGESIZE:
        return 0
    import fcntl

    flags = fcntl.fcntl(descriptor, fcntl.F_GETFL)
    try:
        fcntl.fcntl(descriptor, fcntl.F_SETFL, flags | os.O_DIRECT)
        return os.write(descriptor, data[: len(data) - len(data) % mmap.PAGESIZE])
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
        return 0
    finally:
        fcntl.fcntl(descriptor, fcntl.F_SETFL, flags)
