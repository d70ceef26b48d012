"""Python's garbage collector, in a process of our own."""

import atexit
import gc


def collect_seldom() -> None:
    """Importing TensorFlow, Numba or pandas makes many objects and little garbage. Collecting takes seconds."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
