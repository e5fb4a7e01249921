"""Whether 0 is a standstill or no reading, on simulated speeds."""

import numpy as np
import pandas as pd
import pytest

import bayeslgp as lgp

TIMES = pd.date_range("2024-03-04", periods=14 * 96, freq="15min")


def speeds(seed):
    return np.random.default_rng(seed).normal(50, 4, (len(TIMES), 8))


def read(speed, **options):
    return lgp.read_readings(pd.DataFrame(speed, TIMES).add_prefix("s"), **options)


@pytest.mark.parametrize(("seed", "share"), list(enumerate([0.002, 0.02, 0.1, 0.4])))
def test_zeros_at_random_are_gaps_even_within_a_jam(seed, share):
    speed = speeds(seed)
    speed[TIMES.hour == 17] /= 6
    is_zero = np.random.default_rng(seed).random(speed.shape) < share
    found = read(np.where(is_zero, 0, speed)).speed
    assert (found == 0).sum() <= 0.05 * is_zero.sum() + 2
    assert not np.isnan(found.T[~is_zero]).any()


def test_a_feed_that_is_down_is_told_from_a_daily_standstill_and_from_a_queue_that_stops():
    speed = speeds(0)
    speed[TIMES.hour == 8, 0] = 0
    speed[500:506, 1] = [20, 6, 0, 0, 4, 25]
    expected = speed == 0
    speed[[100, 101, 700]] = 0
    assert np.array_equal(read(speed).speed.T == 0, expected)


def test_zeros_that_nothing_explains_are_asked_about():
    speed = np.where((TIMES.hour < 4)[:, None] & (np.arange(8) < 2), 0, speeds(0))
    with pytest.raises(lgp.InputError, match="zero_is_gap"):
        read(speed)
    assert (read(speed, zero_is_gap=False).speed == 0).sum() == np.isnan(read(speed, zero_is_gap=True).speed).sum() > 0


def test_a_status_marks_the_failures():
    rows = pd.DataFrame(
        {"id": "a", "time": TIMES[:4], "speed": [30, 0, 28, 99], "status": ["0", "-101", "OK", "error"]}
    )
    assert lgp.read_readings(rows).to_frame()["speed"].tolist() == [30, 28]


def test_a_survey_keeps_all_its_visits():
    visits = pd.date_range("2022-01-04 08:00", periods=24, freq="35D")
    times = visits.repeat(3) + pd.to_timedelta(np.tile([0, 4, 8], 24), "h")
    assert len(lgp.read_readings(pd.DataFrame(speeds(0)[:72], times).add_prefix("s")).to_frame()) == 72 * 8
