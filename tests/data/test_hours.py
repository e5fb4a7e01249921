import numpy as np
from numpy.testing import assert_allclose

from bayeslgp.data.faults.hours import Memory


def test_what_is_usual_is_the_median_of_the_latest_seven_values_at_three_hours_and_owes_nothing_to_today():
    rng = np.random.default_rng(0)
    days = rng.random((12, 3, 24, 2), dtype=np.float32)
    days[rng.random(days.shape) < 0.3] = np.nan
    memory = Memory.blank(2)
    for values in days:
        memory = memory.next_day().with_hours(np.arange(24), values)
    for measure, hour, sensor in np.ndindex(days.shape[1:]):
        around = days[:-1, measure, (hour + np.arange(-1, 2)) % 24, sensor].T
        latest = np.concatenate([each[each == each][-7:] for each in around])
        assert_allclose(memory.usual[measure, hour, sensor], np.median(latest), rtol=1e-6)
