"""`live@1`, the default model of release 1.0. Its numbers are pinned by tests, and must never change."""
