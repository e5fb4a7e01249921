"""What a change on some roads did to their speed."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeslgp.arguments import SegmentsLike, TimeLike, require_share
from bayeslgp.data.covariates import CovariatesLike
from bayeslgp.data.faults.fault import notes_on, without
from bayeslgp.data.network import Network, positions
from bayeslgp.data.readings import (
    Known,
    Readings,
    ReadingsLike,
    clock,
    end_step,
    last_moment,
    last_step,
    moment_known,
    step_at,
)
from bayeslgp.data.window import grouped_mean, slots_per_day
from bayeslgp.errors import InputError
from bayeslgp.fitting.feed import Feed
from bayeslgp.fitting.result import Fit, live_of
from bayeslgp.models.live.fitted import FittedLive
from bayeslgp.models.live.tables import time_factors
from bayeslgp.parallel import one_thread
from bayeslgp.questions.controls import LEAST_PLACEBO_ROADS, Departures, Panel, compare
from bayeslgp.readers.sensors import named_segments
from bayeslgp.words import some_of

LEAST_DAYS_BEFORE = 3
MOST_CONTROLS = 400
PLACEBO_GROUPS = 100
MOST_PLACEBO_DATES = 12
HOURS_PER_PERIOD = 3
COLUMNS = ["effect", "lower", "upper"]


def impact(
    fit: Fit,
    readings: ReadingsLike,
    segments: SegmentsLike,
    *,
    start: TimeLike,
    end: TimeLike | None = None,
    buffer: float = 0.0,
    exclude: SegmentsLike | None = None,
    by_time: bool = False,
    level: float = 0.9,
    covariates: CovariatesLike | None = None,
    keep_faults: bool = False,
) -> pd.DataFrame:
    """Mean observed speed from `start` to `end`, less that expected had nothing changed.

    Returns `segment, effect, lower, upper`, where the row `all` pools the `segments`. `attrs` holds the pooled effect
    `by_time` of day and at `placebos` dates before the change, and the hourly `course`, for `plots.impact`.
    docs/questions.md says when the effect is causal.

    Args:
        fit: Of readings that end before the change.
        buffer, exclude: Sensors within so many metres of the segments, and these, are no controls: traffic diverts.
        by_time: Add a row for each three `hours` of the day.
        covariates, keep_faults: As in `Fit.predict`.
        readings: From before and after it. Effects are in their unit.
        level: The probability of the central intervals.

    Examples:
        >>> change = lgp.impact(fit, readings, fit.sensors[:2], start="2024-03-12 09:00")
    """
    require_share("level", level)
    fitted = live_of(fit, "measure a change")
    state = fitted.state
    problem = fitted.problem
    known, first = _until_the_end(fit.feed, readings, start, end)
    wanted = named_segments(fit.network, segments)
    notes = list[str]()
    changed = problem.sensor_of[positions(fit.network, wanted)]
    # A fall or a rise on the changed roads is what is being measured.
    faults = [] if keep_faults else fit.feed.faults_in(known)
    faults = [each for each in faults if each.status in ("stuck", "implausible") or each.segment not in wanted]
    if set_aside := [each for each in faults if each.segment in wanted and each.last >= first]:
        notes += notes_on(known, set_aside)
    known = without(known, faults)
    known, day = fit.feed.with_covariates(known, covariates), slots_per_day(known)
    heard = ~np.isnan(known.speed)
    earlier = (first - 1 - np.arange(first)) // day
    usable = (
        (grouped_mean(known.speed[:, :first], earlier, earlier[0] + 1)[1] > 0).sum(axis=1) >= LEAST_DAYS_BEFORE
    ) & heard[:, first:].any(axis=1)
    if (lacking := wanted[(changed < 0) | ~usable[changed]]).size:
        problem_text = f"{some_of(lacking)} lack readings after the change, or on {LEAST_DAYS_BEFORE} days before it"
        if len(lacking) == len(wanted):
            remedy = notes[0] if set_aside else "Name segments with sensors, or give more history."
            raise InputError(f"The segments {problem_text}. {remedy}")
        notes.append(f"The segments {problem_text}, and are left out.")
    changed = changed[(changed >= 0) & usable[changed]]

    places = problem.design.places[problem.sensed]
    distance = KDTree(problem.design.places[positions(fit.network, wanted)]).query(places)[0]
    barred = [*wanted, *(() if exclude is None else named_segments(fit.network, exclude))]
    controls = np.flatnonzero(usable & (distance >= buffer) & ~known.segments.isin(barred))
    controls = controls[np.argsort(distance[controls], kind="stable")[:MOST_CONTROLS]]
    if len(controls) < LEAST_PLACEBO_ROADS:
        notes.append(f"With only {len(controls)} untouched sensors, the intervals allow only for earlier days' drift.")

    sensors = np.append(changed, controls)
    size = max(1, round(day / 24))
    hour = (np.arange(last_step(known) + 1) - first) // size
    rows = problem.sensed[sensors]
    times = known.times
    residual = known.speed[sensors] - state.usual_at(problem, rows, times) - state.offset(known, rows, times)
    mean, count = grouped_mean(residual, hour - hour[0], hour[-1] - hour[0] + 1)
    opens = first + size * np.arange(hour[0], hour[-1] + 1)
    with one_thread():
        panel = Panel(
            residual=np.nan_to_num(mean),
            count=count,
            spread=state.usual.spread[rows],
            covariance=_hourly_covariance(fitted, rows, size),
            changed=len(changed),
            before=opens < first,
        )
        groups = _groups_like(places[changed], places[controls])
        own, *others = panel.departures(groups)
    singly = Departures.joined(others[: len(controls)]) if len(controls) else None
    together = Departures.joined([each.pooled() for each in others[len(controls) :]]) if groups else None

    when = clock(known, opens)
    days = (opens - first) // day
    # A change that lasted a few hours is compared with the same hours of earlier days.
    used = np.isin(when.hour, when.hour[days >= 0])

    def table(hours: np.ndarray) -> pd.DataFrame:
        found = np.vstack(
            [compare(own, singly, days, hours, level), compare(own.pooled(), together, days, hours, level)]
        )
        return pd.DataFrame(found, pd.Index([*known.segments[changed], "all"], name="segment"), COLUMNS)

    whole = table(used)
    period = when.hour // HOURS_PER_PERIOD * HOURS_PER_PERIOD
    periods = {f"{n:02}-{n + HOURS_PER_PERIOD:02}": table(used & (period == n)) for n in np.unique(period[used])}
    placebos = []
    for back in range(1, min(-days[0] - LEAST_DAYS_BEFORE, MOST_PLACEBO_DATES) + 1):
        found = compare(own.pooled(), together, days + back, used & (days < min(0, days[-1] + 1 - back)), level)[0]
        placebos += [{"start": str(when[days == -back][0]), **dict(zip(COLUMNS, found.tolist()))}] * bool(
            np.isfinite(found).all()
        )
    held = sum(each["lower"] <= 0 <= each["upper"] for each in placebos)
    notes.append(
        f"At {held} of {len(placebos)} placebo dates before the change, the pooled {level:.0%} interval holds zero."
        if placebos
        else "There is too little history before the change to try placebo dates."
    )
    result = (pd.concat({"all": whole} | periods, names=["hours"]).swaplevel() if by_time else whole).reset_index()
    result.attrs = {"level": level, "unit": known.unit, "start": str(clock(known, np.array([first]))[0])}
    result.attrs |= {"controls": len(controls), "placebos": placebos[::-1], "notes": [*known.notes, *notes]}
    result.attrs["by_time"] = [{"hours": name, **each.loc["all"].to_dict()} for name, each in periods.items()]
    result.attrs["course"] = _course(
        own.pooled(), grouped_mean(known.speed[changed], hour - hour[0], len(opens)), when, used & (days < 0)
    )
    return result


def _until_the_end(feed: Feed, readings: ReadingsLike, start: TimeLike, end: TimeLike | None) -> tuple[Known, int]:
    history = feed.problem.history
    given = feed.read(readings)
    first = step_at(history, start, later=True)
    if first <= last_step(history):
        raise InputError(
            f"The fit has seen readings after the change, up to {history.times[-1]}. Fit until before {start}."
        )
    require_history(history, start)
    final = step_at(history, last_moment(given))
    if (last := final if end is None else min(end_step(history, end), final)) < first:
        raise InputError(
            f"No reading lies from {start} to {end or 'the end'}. Choose a period before {given.times[-1]}."
        )
    return feed.unscreened(given, last), first


def require_history(readings: Readings, start: TimeLike) -> None:
    if (days := step_at(readings, start, later=True) / slots_per_day(readings)) < LEAST_DAYS_BEFORE:
        raise InputError(
            f"The change at {start} has {max(days, 0):.1f} days of readings before it, and at least "
            f"{LEAST_DAYS_BEFORE} are needed to learn what is usual. Give earlier readings."
        )


def _hourly_covariance(fitted: FittedLive, rows: np.ndarray, size: int) -> np.ndarray:
    trained = fitted.cells["deviation"]
    design = fitted.problem.design
    factors = time_factors(trained, trained.mode.theta, design.rows[rows], np.arange(size) * design.inputs.interval)
    own = np.eye(len(rows))
    covariance = (factors.noise / size + 1e-9) * own + sum(A * B.mean() for A, B in factors.products(own))
    usual = fitted.state.usual
    covariance *= np.outer(usual.spread[rows], usual.spread[rows])
    # What moves all the controls alike, by an amount or by a share, is no effect, even if no earlier day showed it.
    relative_speed = usual.speed[rows].mean(axis=1) / max(usual.speed[rows].mean(), 1e-9)
    return covariance + 100 * covariance.diagonal().mean() * (1 + np.outer(relative_speed, relative_speed))


def _groups_like(changed: np.ndarray, controls: np.ndarray) -> list[np.ndarray]:
    """Groups of controls that are as many as the changed sensors, if they can be, and as compact or as scattered."""
    if len(controls) < LEAST_PLACEBO_ROADS:
        return []
    size = min(len(changed), len(controls) // 4)
    rng = np.random.default_rng(0)
    tree = KDTree(controls)
    reach = np.linalg.norm(changed - changed.mean(axis=0), axis=1).max()
    pool = int(
        np.clip(
            len(changed) + tree.query_ball_point(changed.mean(axis=0), reach, return_length=True), size, len(controls)
        )
    )
    centres = controls[rng.permutation(len(controls))[:PLACEBO_GROUPS]]
    return [rng.choice(near, size, replace=False) for near in tree.query(centres, list(range(1, pool + 1)))[1]]


def _course(
    own: Departures, speeds: tuple[np.ndarray, np.ndarray], when: pd.DatetimeIndex, before: np.ndarray
) -> dict[str, list]:
    count = own.count[0]
    heard = own.count[0] > 0
    observed = np.nansum(speeds[0] * speeds[1], axis=0)[heard] / count[heard]
    departure = own.total[0, heard] / count[heard] - own.total[0, before].sum() / count[before].sum()
    return {
        "time": list(when[heard].astype(str)),
        "observed": observed.tolist(),
        "expected": (observed - departure).tolist(),
    }


def fit_before(network: Network, readings: Readings, start: TimeLike, model: str, **keywords: Any) -> Fit:
    """A fit that ends just before a change."""
    from bayeslgp.fitting.build import fit
    from bayeslgp.models.live.model import LiveModel

    require_history(readings, start)
    until = moment_known(readings, step_at(readings, start, later=True) - 1)
    # The response shapes short-term forecasts, and has no part in a comparison of days.
    return fit(network, readings, LiveModel(response=None) if model == "live" else model, until=until, **keywords)
