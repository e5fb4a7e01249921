"""Whether a speed of 0 is a standstill or the feed's mark for no reading, from the readings around it."""

import numpy as np
import pandas as pd

from bayeslgp.data.faults.runs import FLOWING, LEAST_FOR_A_FAILED_FEED, LEAST_STUCK_MINUTES, STOPPED
from bayeslgp.errors import InputError
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.rows import Rows
from bayeslgp.readers.times import Stamps

# Zeros recur at a time of day if chance would put so many there less often than this.
BY_CHANCE = 1e-5
NIGHT = (22, 23, 0, 1, 2, 3, 4, 5)
# A sensor writes 0 for no reading if this share of its zeros come and go with no queue. So does a feed with several.
ABRUPT_SHARE = 0.75
SEVERAL = 5
# A few vehicles may all stand still, but a usual flow of more cannot.
LEAST_VEHICLES = 5
# Fewer unexplained zeros than this share of the readings change no answer.
HARMLESS_SHARE = 0.005


def drop_missing_zeros(
    keep: np.ndarray, rows: Rows, row: np.ndarray, stamps: Stamps, zero_is_gap: bool | None, ledger: Ledger
) -> bool | None:
    """Clear `keep` where a 0 is no reading. Returns True if all of many were, so that newer files can follow that."""
    is_zero = keep & (rows.value == 0)
    if zero_is_gap is False or not is_zero.any():
        return None
    is_gap = is_zero
    if zero_is_gap is None:
        is_gap = is_zero & _is_the_feed_down(keep, is_zero, stamps)
        at = np.flatnonzero(keep & ~is_gap & np.isin(row, np.unique(row[is_zero & ~is_gap])))
        clock = pd.to_datetime(stamps.values, unit="s", utc=True).tz_convert(stamps.zone or "UTC")
        readings = pd.DataFrame({"sensor": row[at], "speed": rows.value[at]}, at)
        readings["second"] = stamps.values[stamps.codes[at]]
        readings["is_night"] = clock.hour.isin(NIGHT)[stamps.codes[at]]
        readings["slot"] = (12 * clock.hour + clock.minute // 5).to_numpy()[stamps.codes[at]]
        readings["count"] = np.nan if rows.count is None else rows.count[at]
        if len(at):
            is_gap[_missing(readings.sort_values(["sensor", "second"], kind="stable"), int(keep.sum()))] = True
    ledger.drop(keep, is_gap, "a speed of 0 that stands for no reading")
    return True if is_gap.sum() == is_zero.sum() > HARMLESS_SHARE * len(keep) else None


def _is_the_feed_down(keep: np.ndarray, is_zero: np.ndarray, stamps: Stamps) -> np.ndarray:
    """(rows,) whether most sensors read 0 at that time."""
    zeros, heard = (np.bincount(stamps.codes[each], minlength=len(stamps.values)) for each in (is_zero, keep))
    return (zeros >= np.maximum(LEAST_FOR_A_FAILED_FEED, heard / 2))[stamps.codes]


def _missing(readings: pd.DataFrame, total: int) -> pd.Index:
    """The rows whose 0 is no reading, of some sensors' `readings` in order of time. `total` counts all sensors'.

    Whether a sensor writes such zeros is judged from its whole file, and each one then from what came before it alone.
    """
    # Most files have no zeros, and need not wait for its import.
    from scipy.special import bdtrc

    sensor = readings["sensor"]
    is_zero = readings["speed"] == 0
    moving = readings["speed"].mask(is_zero)
    is_a_crawl = (moving < STOPPED * moving.groupby(sensor).transform("quantile", 0.85)).astype(float).mask(is_zero)
    readings["after_a_crawl"] = is_a_crawl.groupby(sensor).ffill() == 1
    readings["before_a_crawl"] = is_a_crawl.groupby(sensor).bfill()
    readings["run"] = (~is_zero | sensor.ne(sensor.shift())).cumsum()
    at_that_time = is_zero.groupby([sensor, readings["slot"]])
    rate = is_zero.groupby(sensor).transform("mean")
    readings["recurs"] = bdtrc(at_that_time.transform("sum") - 1, at_that_time.transform("size"), rate) < BY_CHANCE
    usual_count = readings["count"].groupby(sensor).transform("mean")
    readings["is_counted"] = readings["count"] > FLOWING * usual_count.clip(lower=LEAST_VEHICLES)

    zeros = readings[is_zero]
    seconds = zeros.groupby("run")["second"]
    is_brief = seconds.transform("max") - seconds.transform("min") < 60 * LEAST_STUCK_MINUTES
    is_abrupt = ~zeros["after_a_crawl"] & (zeros["before_a_crawl"] == 0)
    runs = zeros.assign(is_abrupt=is_abrupt, is_brief=is_brief)[~zeros["recurs"]].dropna(subset="before_a_crawl")
    runs = runs.drop_duplicates("run")
    # A long run now and then is a closure or a dead sensor, which the search for faults tells apart.
    is_a_mark = runs["is_abrupt"] & (runs["is_brief"] | (runs.groupby("sensor")["run"].transform("size") >= SEVERAL))
    writes_zeros = zeros["sensor"].map(is_a_mark.groupby(runs["sensor"]).mean()) >= ABRUPT_SHARE
    writes_zeros |= len(runs) >= SEVERAL and is_a_mark.mean() >= ABRUPT_SHARE
    # Gaps follow a crawl as often as any reading does, and standstills far more often.
    follow_queues = zeros["after_a_crawl"].mean() > 2 * is_a_crawl.mean()
    is_a_standstill = (zeros["recurs"] & ~zeros["is_night"]) | (zeros["after_a_crawl"] & follow_queues)
    is_missing = zeros["is_counted"] | (writes_zeros & ~is_a_standstill)

    is_nightly = zeros["recurs"] & zeros["is_night"] & ~zeros["after_a_crawl"]
    unsettled = ~is_missing & ~is_a_standstill & (is_nightly | (is_abrupt & is_brief))
    if unsettled.sum() > HARMLESS_SHARE * total:
        raise InputError(
            f"{unsettled.sum():,} speeds are 0, and nothing shows whether they are standstills or stand for no "
            "reading. Give --zero-is-gap or --zero-is-standstill; in Python, zero_is_gap=True or False."
        )
    return zeros.index[is_missing | is_nightly]
