"""A stretch in which a sensor's readings tell nothing of traffic, or may not."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeslgp.data.readings import Readings, clock, last_step

# Where several hold at once, the first of these names the fault.
STATUSES = ("closed", "stuck", "implausible", "shifted", "noisy", "silent")
ONGOING = 2**31 - 1
MOST_AVERAGED = 6


@dataclass(frozen=True, kw_only=True)
class Fault:
    """Steps count along the readings that were searched.

    Attributes:
        first, last: Inclusive.
        found, cleared: When enough had been read to know that it had begun, and ended; the latter may be `ONGOING`.
        evidence: A sentence with figures.
        may_be_closed: For a run of zeros, if nothing tells a closed road from a dead sensor.
        averaged: For a rough sensor that is still of use, how many of its readings count as one; otherwise 0.
        is_doubtful: Whether traffic could have done the same, so that the readings are kept.
    """

    segment: str
    status: str
    first: int
    last: int
    found: int
    cleared: int
    evidence: str
    may_be_closed: bool = False
    averaged: int = 0
    is_doubtful: bool = False


def without[R: Readings](readings: R, faults: Iterable[Fault], as_known: bool = False) -> R:
    """With gaps for the faults; `as_known`, only for as long as each was known of at the time.

    A rough sensor that is still of use gets the mean of each reading and those before it instead.
    """
    if not (faults := [each for each in faults if not each.is_doubtful]):
        return readings
    speed = readings.speed.copy()
    # Gaps come first, so that no mean takes in a reading that is set aside.
    for each in sorted(faults, key=lambda fault: fault.averaged):
        steps = slice(each.found, each.cleared) if as_known else slice(each.first, each.last + 1)
        own = speed[readings.segments.get_loc(each.segment), steps]
        if each.averaged:
            own[:] = pd.Series(own).rolling(each.averaged, min_periods=1).mean().where(own == own)
        else:
            own[:] = np.nan
    return replace(readings, speed=speed)


def screened[R: Readings](readings: R, faults: Sequence[Fault]) -> tuple[R, list[str]]:
    """The readings without the `faults`, and a note on those. If nothing would be left, they come back as they are."""
    sound = without(readings, faults)
    if np.isnan(np.fmax.reduce(sound.speed, axis=None)):
        return readings, ["Every reading looks faulty, so none is set aside. `health` gives the evidence."]
    return sound, notes_on(readings, faults)


def notes_on(readings: Readings, faults: Iterable[Fault], most: int = 10) -> list[str]:
    """One note if there are any, which names each sensor's latest fault, those that go on first."""
    kinds: dict[str, list[Fault]] = {}
    for each in faults:
        kinds.setdefault(_what_is_done(each), []).append(each)
    sentences = [f"{what}: {_listed(readings, own, most)}." for what, own in sorted(kinds.items())]
    if not all(each.is_doubtful for own in kinds.values() for each in own):
        sentences.append("--keep-faults keeps every reading.")
    first, last = clock(readings, np.array([0, last_step(readings)])).strftime("%Y-%m-%d %H:%M")
    return [" ".join([*sentences, f"`health` from {first} until {last} gives the evidence."])] if kinds else []


def _what_is_done(fault: Fault) -> str:
    if fault.is_doubtful:
        return "Odd readings that traffic could have caused are kept"
    if fault.status == "closed":
        return "These roads are taken as closed"
    return "Rough readings count for less" if fault.averaged else "Faulty readings are set aside"


def _listed(readings: Readings, faults: list[Fault], most: int) -> str:
    latest = {each.segment: each for each in sorted(faults, key=lambda f: f.last)}
    named = []
    for each in sorted(latest.values(), key=lambda f: (-f.cleared, not f.may_be_closed, f.first))[:most]:
        first, last = clock(readings, np.array([each.first, each.last])).strftime("%Y-%m-%d %H:%M")
        when = f"since {first}" if each.cleared == ONGOING else f"from {first} to {last}"
        named.append(f"{each.segment} ({each.status} {when}{', at 0: the road may be closed' * each.may_be_closed})")
    return ", ".join(named) + f" and {len(latest) - most:,} more" * (len(latest) > most)
