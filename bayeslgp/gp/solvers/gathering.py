"""Compiled loops between the small factors and a triangle over scattered points. They save a sixth of a gradient.

Loading them takes half a second, so this module is imported only when a likelihood is to be evaluated many times.
`space` is (pairs, segments, segments), `time` is (pairs, times, times), and `static` is (segments, segments).
"""

from collections.abc import Callable

import numba
import numpy as np


def _compiled[**Arguments, Result](loops: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    try:
        return numba.njit(loops, cache=True, nogil=True)
    except RuntimeError:
        # No folder for the cache can be written.
        return numba.njit(loops, nogil=True)


@_compiled
def gather(
    space: np.ndarray, time: np.ndarray, static: np.ndarray, row: np.ndarray, column: np.ndarray, K: np.ndarray
) -> None:
    """Fills the upper triangle of `K`. Unsigned `row` and `column` spare a test for negative indices."""
    for point in range(len(row)):
        rows = row[point:]
        columns = column[point:]
        values = K[point, point:]
        constant = static[row[point]]
        for other in range(len(rows)):
            values[other] = constant[rows[other]]
        for pair in range(len(space)):
            A = space[pair, row[point]]
            B = time[pair, column[point]]
            for other in range(len(rows)):
                values[other] += A[rows[other]] * B[columns[other]]


@_compiled
def scatter(
    space: np.ndarray, time: np.ndarray, row: np.ndarray, column: np.ndarray, T: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The transpose of `gather`: sums of the upper triangle of `T` for each entry of `space`, `time` and `static`."""
    by_space = np.zeros(space.shape)
    by_time = np.zeros(time.shape)
    by_static = np.zeros(space.shape[1:])
    for point in range(len(row)):
        rows = row[point:]
        columns = column[point:]
        values = T[point, point:]
        constant = by_static[row[point]]
        for pair in range(len(space)):
            A = space[pair, row[point]]
            B = time[pair, column[point]]
            by_A = by_space[pair, row[point]]
            by_B = by_time[pair, column[point]]
            for other in range(len(rows)):
                value = values[other]
                segment = rows[other]
                when = columns[other]
                by_A[segment] += value * B[when]
                by_B[when] += value * A[segment]
                if pair == 0:
                    constant[segment] += value
    return by_space, by_time, by_static
