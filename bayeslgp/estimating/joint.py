"""Joint draws of every segment in every period, by Matheron's rule.

A city is simulated from the prior, and its estimates with their real errors. Kriging the difference between the true
estimates and those then moves the simulated city to a draw from the posterior.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bayeslgp.compute.threads import in_threads
from bayeslgp.estimating.errors import Luck, Noisy
from bayeslgp.estimating.field import Field
from bayeslgp.estimating.layout import TwoWay


def joint_draws(
    periods: Sequence[Noisy],
    layout: TwoWay,
    level: Field,
    departures: Sequence[Field],
    draws: int,
    rng: np.random.Generator,
    step_done: Callable[[], object],
) -> np.ndarray:
    """(draws, periods, segments) on the scale of the model. With one period there are no `departures`."""
    luck = Luck.drawn([each.sources for each in periods], draws, rng)
    levels = level.simulate(draws, rng)
    city = np.empty((draws, len(periods), levels.shape[1]), dtype=np.float32)
    streams = rng.spawn(len(periods))

    def simulate(number: int) -> np.ndarray:
        """(draws, estimates): how far the period's true estimates lie from the simulated ones."""
        period = periods[number]
        city[:, number] = layout.shifts[number] + levels
        if departures:
            city[:, number] += departures[number].simulate(draws, streams[number])
        return (period.value - city[:, number, period.rows] - period.errors(luck, streams[number])).astype(np.float32)

    gaps = []
    gap_of_levels = np.zeros((draws, len(layout.levels.rows)))
    for number, gap in enumerate(in_threads(simulate, range(len(periods)))):
        gaps.append(gap)
        gap_of_levels[:, layout.places[number]] += layout.shares[number] * gap
        step_done()

    correction = level.smooth(gap_of_levels)
    correction += level.reshaping(levels + correction)

    def correct(number: int) -> None:
        city[:, number] += correction
        if departures:
            city[:, number] += departures[number].smooth(gaps[number] - correction[:, periods[number].rows])

    for _ in in_threads(correct, range(len(periods))):
        step_done()
    return city
