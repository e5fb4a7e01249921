"""A stretch in which a sensor's readings tell nothing of traffic."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.data.readings import Readings, clock

# Where several hold at once, the first of these names the fault.
STATUSES = ("stuck", "implausible", "shifted", "noisy", "silent")
ONGOING = 2**31 - 1


@dataclass(frozen=True, kw_only=True)
class Fault:
    """Steps count along the readings that were searched.

    Attributes:
        first, last: Inclusive.
        found, cleared: When enough had been read to know that it had begun, and ended; the latter may be `ONGOING`.
        evidence: A sentence with figures.
    """

    segment: str
    status: str
    first: int
    last: int
    found: int
    cleared: int
    evidence: str


def without(readings: Readings, faults: Iterable[Fault], as_known: bool = False) -> Readings:
    """With gaps for the faults; `as_known`, only for as long as each was known of at the time."""
    if not (faults := list(faults)):
        return readings
    speed = readings.speed.copy()
    for each in faults:
        steps = slice(each.found, each.cleared) if as_known else slice(each.first, each.last + 1)
        speed[readings.segments.get_loc(each.segment), steps] = np.nan
    return replace(readings, speed=speed)


def note_on(readings: Readings, faults: Iterable[Fault], most: int = 10) -> str:
    """Names each sensor's latest fault, those that go on first."""
    latest = {each.segment: each for each in sorted(faults, key=lambda f: f.last)}
    named = []
    for each in sorted(latest.values(), key=lambda f: (-f.cleared, f.first))[:most]:
        first, last = clock(readings, np.array([each.first, each.last])).strftime("%Y-%m-%d %H:%M")
        when = f"since {first}" if each.cleared == ONGOING else f"from {first} to {last}"
        named.append(f"{each.segment} ({each.status} {when})")
    more = f" and {len(latest) - most:,} more" * (len(latest) > most)
    return (
        f"Faulty readings are set aside: {', '.join(named)}{more}. `health` gives the evidence, and --keep-faults "
        "keeps them."
    )
