"""Sensors that start to read too high, in another unit, or wildly: Page's cumulative sums against their own past.

Roadworks and limits come and go, so a new level is reported only if roads here do not run so fast, or if it is that of
a change of unit, round the clock. Even then traffic could have done it, short of doubling its speed. Queues are rough
too, so roughness counts only where it also reaches above the usual speeds.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import numpy as np
import pandas as pd

from bayeslgp.data.faults.fault import MOST_AVERAGED, ONGOING, Fault
from bayeslgp.data.faults.hours import Hours, Memory, upper_quartile
from bayeslgp.data.window import median_of

# The logs of the ratios of km/h to mph and to m/s. That of mph to m/s is left out: roadworks that halve a road's speed
# look the same, and are far commoner.
UNIT_CHANGES = np.log([1.609344, 3.6])
UNIT_TOLERANCE = 0.012
TOO_FAST = 1.18
BEYOND_DOUBT = 2.0
TOO_ROUGH = 1.5
# The sum that raises the alarm for each kind, where a clear hour adds 1.
ALARMS = np.array([3.0, 10.0, 10.0, 6.0])
BEYOND, FASTER, SLOWER, ROUGHER = range(4)


@dataclass(frozen=True, kw_only=True)
class Course:
    """The sums, block by block.

    Attributes:
        ratios: Speed and roughness over the sensor's usual values.
        first, last: Each block's steps.
        memory: As it is after the last block, which later readings may still complete.
    """

    sums: Annotated[np.ndarray, "kind", "sensor", "block"]
    ratios: Annotated[np.ndarray, "ratio", "sensor", "block"]
    first: Annotated[np.ndarray, "block"]
    last: Annotated[np.ndarray, "block"]
    memory: Memory

    def unfinished(self, sensors: np.ndarray) -> "Course":
        """All that `follow` needs to go on with these sensors: the rises that had not ended before the last block."""
        rising = np.logical_and.accumulate(self.sums[:, sensors, -2::-1] > 0, axis=2)[..., ::-1]
        rising = np.pad(rising, ((0, 0), (0, 0), (0, 1)))
        kept = slice(max(len(self.first) - 2 - rising.any(axis=(0, 1)).sum(), 0), None)
        return Course(
            sums=(self.sums[:, sensors] * rising)[..., kept],
            ratios=np.where(rising.any(axis=0), self.ratios[:, sensors], np.float32(0))[..., kept],
            first=self.first[kept],
            last=self.last[kept],
            memory=self.memory.of_some(sensors),
        )


def changed(course: Course, segments: pd.Index, end: int) -> Iterator[Fault]:
    for kind, sensor in zip(*np.nonzero(course.sums.max(axis=2) >= ALARMS[:, None])):
        sums = course.sums[kind, sensor]
        for start, stop in np.flatnonzero(np.diff(sums > 0, prepend=False, append=False)).reshape(-1, 2):
            if not len(alarmed := start + np.flatnonzero(sums[start:stop] >= ALARMS[kind])):
                continue
            ongoing = stop == len(sums)
            speed, roughness = course.ratios[:, sensor, start : alarmed[-1] + 1]
            # Nobody changes a unit for half a day.
            if kind in (FASTER, SLOWER) and not ((ongoing or len(speed) > 24) and _is_a_unit(speed, roughness)):
                continue
            evidence = f"Its speeds are {median_of(speed):.2f} times its usual ones, "
            evidence += "faster than such a road runs." if kind == BEYOND else "as after a change of unit."
            if np.isnan(median_of(speed)):
                evidence = "Its speeds are faster than such a road runs."
            if kind == ROUGHER:
                evidence = f"Successive readings differ {median_of(roughness):.1f} times as much as usual, with no jam."
            yield Fault(
                segment=segments[sensor],
                status="noisy" if kind == ROUGHER else "shifted",
                first=int(course.first[max(start - 1, 0)]),
                last=end if ongoing else int(course.last[alarmed[-1] + 1]),
                found=int(course.last[alarmed[0]]),
                cleared=ONGOING if ongoing else int(course.last[stop]),
                evidence=evidence,
                # The mean of so many readings is as steady as one used to be.
                averaged=int(np.fmin(median_of(roughness) ** 2 + 1, MOST_AVERAGED)) if kind == ROUGHER else 0,
                is_doubtful=bool(kind != ROUGHER and not (kind == BEYOND and median_of(speed) > BEYOND_DOUBT)),
            )


def _is_a_unit(speed: np.ndarray, roughness: np.ndarray) -> bool:
    """Roadworks may change a road's speed by as much, but hardly by just that ratio, nor its roughness alike."""
    logs = np.log(speed[np.isfinite(speed) & (speed > 0)])
    if len(logs) < 3:
        return False
    shift = np.median(logs)
    scatter = 1.48 * np.median(np.abs(logs - shift))
    fits = np.abs(abs(shift) - UNIT_CHANGES).min() < UNIT_TOLERANCE + 2.7 * scatter / np.sqrt(len(logs))
    return bool(fits and scatter < 0.25 and not np.log(median_of(roughness) + 1e-9) / shift < 0.5)


def follow(hours: Hours, fastest: np.ndarray, before: Course | None = None) -> Course:
    """`fastest` is the highest free speed that each sensor's road could have. `hours` start at the last of `before`."""
    sensors, blocks = hours.speed.shape
    memory = before.memory if before else Memory.blank(sensors)
    alarms = ALARMS[:, None].astype(np.float32)
    fastest = fastest.astype(np.float32)
    total = before.sums[..., -2] if before and len(before.first) > 1 else np.zeros((len(ALARMS), sensors), np.float32)
    sums = np.zeros((blocks, len(ALARMS), sensors), np.float32)
    ratios = np.zeros((2, blocks, sensors), np.float32)
    enough = min(hours.last[-1] - hours.first[-1] + 1, 4)
    midnights = np.flatnonzero(np.diff(hours.hour) < 0) + 1
    for first, stop in pairwise([0, *midnights, blocks]):
        day = slice(first, stop)
        memory = memory.next_day() if first else memory
        now = np.array([each[:, day].T for each in (hours.speed, hours.highest, hours.roughness)], np.float32)
        free = upper_quartile(memory.usual[0].T, least=4)
        gains, ratios[:, day] = _evidence(now, memory.usual[:, hours.hour[day]], free, fastest)
        gains[:ROUGHER] *= np.minimum(hours.count[:, day].T / enough, 1)
        gains[ROUGHER] *= np.minimum(hours.changes[:, day].T / enough, 1)
        for block in range(first, stop):
            sums[block] = total = (total + gains[:, block - first]).clip(0, alarms)
        is_sound = (sums[day] < alarms / 2).all(axis=1)
        memory = memory.with_hours(hours.hour[day], np.where(is_sound, now, np.nan))
    arrays = {"sums": sums.transpose(1, 2, 0), "ratios": ratios.mT, "first": hours.first, "last": hours.last}
    if before:
        arrays = {name: np.concatenate([getattr(before, name)[..., :-1], new], axis=-1) for name, new in arrays.items()}
    return Course(**arrays, memory=memory)


@np.errstate(divide="ignore", invalid="ignore")
def _evidence(
    now: np.ndarray, usual: np.ndarray, free: np.ndarray, fastest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What some blocks add to each kind's sum, from −2 to 1, and their `Course.ratios`: (kinds or 2, blocks, sensors).

    `now` and `usual` hold the speed, the highest speed and the roughness, (3, blocks, sensors).
    """
    # Filled-in readings are smoother than any real ones.
    least_roughness = np.fmin(0.5 * median_of(usual[2])[:, None], 0.05 * free)
    ratio = now / [usual[0], usual[1], np.fmax(usual[2], least_roughness) + 0.005 * free]
    # Snow or a holiday moves every sensor.
    city = np.nan_to_num(median_of(ratio, least=5), nan=1.0)[..., None]
    speed = ratio[0] / city[0]
    highest = ratio[1] / np.maximum(city[1], 0.8)
    rough = ratio[2] / np.maximum(city[2], 1)
    is_free = usual[0] > 0.75 * free

    # Twice the usual speed is more often a recovery from days of nonsense.
    ceiling = np.where(speed > 2, 1.3 * fastest, fastest)
    beyond = np.log(now[0] / np.maximum(TOO_FAST * np.maximum(free, usual[0]), ceiling)) / 0.1
    beyond[(beyond < 0) & (speed > 1.3) & (speed < 2)] = 0.0
    faster = np.log(speed / 1.27) / 0.15
    slower = np.where(city[0] > 0.85, np.log(0.79 / speed) / 0.15, np.nan)
    rougher = np.minimum(np.log(rough / TOO_ROUGH) / 0.3, np.log(highest / 1.03) / 0.07)
    rougher -= np.log(np.maximum(speed / 1.2, 1.0)) / 0.1
    rougher[~is_free | (speed < 0.8)] *= 0.3

    gains = np.array([beyond, faster, slower, rougher]).clip(-2, 1)
    gains[np.isnan(gains)] = 0.0
    return gains, np.array([np.where(is_free, speed, np.nan), now[2] / np.maximum(usual[2], 1e-6)])
