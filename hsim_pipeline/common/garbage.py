"""Python's garbage collector, for the processes that are hsim's own. A notebook's is left alone."""

import atexit
import gc


def collect_seldom() -> None:
    """Imports and a workbook's cells make millions of objects, and next to no garbage."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # or Python would search them all again as it exits, for over a second
