"""Undoing a setting of Dask's that doubles a worker's CPU time.

Dask's nanny starts each worker with MALLOC_TRIM_THRESHOLD_=65536. That also stops glibc from adapting to the sizes in
use, so every array above 128 KiB goes back to the system when it is freed, and the next is faulted in page by page.
A pass makes and frees such arrays all the time.
"""

import ctypes
import os
import platform

_DASKS_DEFAULT = "65536"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # From glibc's malloc.h.
_MMAP_BYTES = 32 << 20  # The most that glibc adapts to by itself, and then it trims at twice that.


def keep_freed_memory() -> None:
    """Let this process reuse freed memory as any other does. Any choice of the operator's stands."""
    chosen = os.environ.get("MALLOC_TRIM_THRESHOLD_") != _DASKS_DEFAULT or "MALLOC_MMAP_THRESHOLD_" in os.environ
    if not chosen and platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _MMAP_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * _MMAP_BYTES)
