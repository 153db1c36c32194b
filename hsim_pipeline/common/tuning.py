"""How hsim's own processes manage memory and threads. A program that imports hsim keeps its own ways."""

import ctypes
import gc
import sys

# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def tune_process() -> None:
    gc.set_threshold(100_000)  # imports and a workbook's cells make millions of objects, and next to no garbage
    sys.setswitchinterval(0.001)  # a thread that is back from a read or a product waits this long for Python
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        # Giving each freed array back to the system, only to ask for it again, is a tenth of a margin's time.
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        mallopt(_M_ARENA_MAX, 1)  # so that one thread can use what another has freed
