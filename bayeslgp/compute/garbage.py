"""Tuning the garbage collector, which a program or a worker may do and a library must not."""

import gc


def collect_garbage_rarely() -> None:
    """Imports and symbolic graphs make many long-lived objects, which the default would keep re-examining."""
    gc.set_threshold(200_000, 20, 100)
