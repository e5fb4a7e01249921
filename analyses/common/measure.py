"""Timing a command in a process of its own. Run as a script, this file is the small parent that does so.

A child starts with its parent's peak memory on record, so the benchmark itself cannot be that parent.
"""

import resource
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence


def run_measured(command: Sequence[str], environment: Mapping[str, str] | None = None) -> tuple[float, float]:
    """Seconds and peak gigabytes."""
    done = subprocess.run(
        [sys.executable, __file__, *command], env=environment, stdout=subprocess.PIPE, text=True, check=True
    )
    seconds, gigabytes = map(float, done.stdout.splitlines()[-1].split())
    return seconds, gigabytes


if __name__ == "__main__":
    began = time.perf_counter()
    subprocess.run(sys.argv[1:], check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(time.perf_counter() - began, peak / 1e9)
