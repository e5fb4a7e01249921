"""From a network, readings and changes to an impact."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeslgp.arguments import Method, PriorsLike, SegmentsLike, TimeLike, require_count, require_share
from bayeslgp.data.covariates import CovariatesLike
from bayeslgp.data.faults.fault import screened
from bayeslgp.data.faults.search import plain_faults
from bayeslgp.data.network import Network, NetworkLike, positions
from bayeslgp.data.readings import Known, Readings, ReadingsLike, between, last_moment, last_step, on_segments, step_at
from bayeslgp.data.window import Calendar
from bayeslgp.errors import InputError
from bayeslgp.fitting.feed import Feed
from bayeslgp.fitting.result import Fit
from bayeslgp.gp.declaring.declaration import Declaration
from bayeslgp.inference.settings import Settings
from bayeslgp.parallel import one_thread, sharing_cores
from bayeslgp.presets import days as preset
from bayeslgp.questions.estimating.build import LEAST_DRAWS
from bayeslgp.questions.estimating.days import LEAST_PERIODS, Days
from bayeslgp.questions.estimating.direct import FREE_FLOW_SHARE, to_its_unit
from bayeslgp.questions.estimating.idata import arviz_groups
from bayeslgp.questions.estimating.panel import LENGTHS, panel_of, with_covariates
from bayeslgp.questions.estimating.periods import Period, Times, split
from bayeslgp.questions.estimating.readings import for_statistic, in_quarter_hours
from bayeslgp.questions.estimating.statistics import Function, Statistic, find_statistic
from bayeslgp.questions.impacts.design import (
    LEAST_DAYS_BEFORE,
    MOST_PERIODS,
    NEVER,
    ChangesLike,
    changes_of,
    note_on_replacements,
    period_for,
    sparing_the_effect,
    untouched_until,
)
from bayeslgp.questions.impacts.result import Impact, Measured
from bayeslgp.questions.impacts.study import Outcome, Study
from bayeslgp.readers.covariates.reading import as_covariates
from bayeslgp.readers.network import as_network
from bayeslgp.readers.newer import as_readings
from bayeslgp.words import some_of

HOURS_PER_ROW = 3
# A departure before the start counts as a trend if the model gives it under this chance.
RARE = 0.05


def impact(
    fit: Fit | NetworkLike,
    readings: ReadingsLike,
    segments: ChangesLike,
    *,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    statistic: str | Function = "speed",
    days: str | Iterable[str] | None = None,
    hours: str | None = None,
    period: str | None = None,
    buffer: float = 0.0,
    exclude: SegmentsLike | None = None,
    by_time: bool = False,
    level: float = 0.9,
    covariates: CovariatesLike | None = None,
    keep_faults: bool = False,
    holidays: Iterable[str] | None = None,
    weekend: str | Iterable[str] | None = None,
    model: Declaration | None = None,
    priors: PriorsLike | None = None,
    method: Method = "map",
    draws: int = 1000,
    seed: int = 0,
) -> Impact:
    """What changes on some roads did: each one's statistic, less what the model of days expects with no change.

    That model learns from the roads that are never or not yet changed. docs/changes.md has the method, and says when
    the effect is causal.

    Args:
        fit: A network. A `Fit` stands for its network, sensors, history, covariates and calendar.
        readings: The readings from before and after the changes.
        segments: The changes, as a table or a file of `segment, start`, and perhaps `end` and `group`. With `start`,
            just the segments.
        start: When the change began, if all the `segments` share that.
        end: The last time that counts. By default the last reading. A date includes that day.
        statistic: What is compared: any statistic of `estimate`. It is found for each period, and then averaged.
        days: The days that count: `all`, `weekdays`, `weekends`, or names like `tue,wed,thu`.
        hours: The hours that count, like `06:00-10:00`. The range leaves out its end, and may pass midnight.
        period: `hour`, `day` or `week`. By default a day; an hour if the change has lasted under three days, and a week
            for years of readings.
        buffer: Sensors within so many metres of a changed road are no controls once it has changed: traffic diverts.
        exclude: Segments that are never controls.
        by_time: Whether to add rows for each three hours of the day.
        level: The probability of the central intervals.
        covariates: A table of the weather, events and so on, whose effects are allowed for.
        keep_faults: Whether to keep the readings that `health` finds faulty.
        holidays: Dates that count as weekend days.
        weekend: The days of the week that make the weekend, such as `fri,sat`.
        model: A declaration in place of `presets.days.road`.
        priors: Priors that replace the declared ones, by name: text such as `HalfNormal(5)`, or a `.dist()`.
        method: How the hyperparameters are found: `map`, `laplace` or `nuts`.
        draws: How many joint draws.
        seed: The seed of the random numbers.

    Examples:
        >>> changes = pd.DataFrame({"segment": ["s0", "s7"], "start": ["2024-03-09", "2024-03-10"]})
        >>> found = lgp.impact(network, readings, changes, buffer=200)
    """
    wanted = find_statistic(statistic)
    require_count("draws", draws, LEAST_DRAWS, 100_000)
    require_share("level", level)
    if period not in (None, *LENGTHS):
        raise InputError(f"Unknown period {period!r}. Choose from {', '.join(LENGTHS)}.")
    calendar: dict[str, object] = {}
    if isinstance(fit, Fit):
        calendar = {"holidays": fit.problem.settings.holidays, "weekend": fit.problem.settings.weekend}
    calendar |= {name: given for name, given in (("holidays", holidays), ("weekend", weekend)) if given is not None}
    settings = Settings.of({"method": method, "seed": seed, "priors": priors, **calendar})

    # 1. Who changed when, and the readings without those of broken sensors.
    network, known = _known(fit, readings, wanted, covariates)
    changes, notes = changes_of(network, known, segments, start, end)
    until = untouched_until(network, known, changes, buffer, exclude)
    period = period or period_for(known, changes, wanted)
    faults = [] if keep_faults else plain_faults(network, known)
    sound, on_faults = screened(known, sparing_the_effect(faults, changes, LENGTHS["day"] // known.interval))
    usual_until = untouched_until(network, known, changes, 0.0, None)
    measurable = changes[(changes["sensor"] >= 0) & (changes["first"] <= changes["last"])]
    if measurable.empty:
        raise InputError(f"{_lacking(changes['segment'], period)}. Name segments with sensors.")
    measurable = measurable.assign(factor=_factors(wanted, network, sound, measurable))

    # 2. The panel of periods, the model of days, and the changed roads beside their counterfactuals.
    def study(steps: Period) -> tuple[Days, Outcome]:
        panel = panel_of(sound, wanted, steps, period, Calendar.of(settings.holidays, settings.weekend), usual_until)
        if known.covariates:
            panel = with_covariates(panel, known.covariates, positions(network, known.segments), known.times, until)
        untouched = panel.before(until)
        has_controls = np.isfinite(untouched[:, panel.first >= measurable["first"].min()]).any()
        learned = Days(panel, untouched, bool(has_controls), model or preset.road, settings)
        return learned, Study(learned, measurable, wanted.scale).outcome(draws, seed)

    steps = _steps(known, changes, Times.of(days, hours, settings.weekend), period, settings)
    with one_thread(), sharing_cores():
        learned, outcome = study(steps)
        if not len(outcome.roads):
            remedy = on_faults[0] if on_faults else "Give more readings, or a shorter period."
            raise InputError(f"{_lacking(changes['segment'], period)}. {remedy}")
        by_hours = {name: study(some)[1] for name, some in _by_hours(known, steps, changes).items()} if by_time else {}

    measured = measurable.iloc[outcome.roads].reset_index(drop=True)
    if len(lacking := changes["segment"][~changes["segment"].isin(measured["segment"])]):
        notes.append(f"{_lacking(lacking, period)}, and are left out.")
    notes += _notes_on_controls(learned, measured, period) + _note_on_a_trend(outcome)
    notes += note_on_replacements(learned.panel, measured)
    unit = (known.unit or "") if wanted.unit == "speed" else wanted.unit
    return Impact(
        Measured(
            title=wanted.title,
            unit=unit,
            level=level,
            period=period,
            controls=int(np.isfinite(learned.untouched[until == NEVER]).any(axis=1).sum()),
            changes=measured[["segment", "start", "group"]],
            outcome=outcome,
            by_hours={
                name: (list(measurable["segment"].iloc[each.roads]), each)
                for name, each in by_hours.items()
                if len(each.roads)
            },
            arviz_groups=partial(arviz_groups, learned.trained, draws, unit),
            notes=(*notes, *on_faults, *known.notes),
        )
    )


def detectable_effect(
    network: NetworkLike,
    readings: ReadingsLike,
    segments: SegmentsLike,
    *,
    after: int,
    power: float = 0.8,
    level: float = 0.9,
    **options: Any,
) -> pd.DataFrame:
    """`segment, effect, percent`, with the row `all`: the smallest effect that `impact` would be likely to detect.

    It comes from the errors that `impact` expects over the latest days, as if the change had begun before them.

    Args:
        network: What `read_network` returns, or anything that it accepts.
        readings: Readings from before the change. They must span more days than it will be followed for.
        segments: The ids of the segments that will change.
        after: For how many days the change will be followed.
        power: The chance that the interval leaves out zero, if the effect has this size.
        level: The probability of that interval.
        options: Further arguments of `impact`, such as `statistic`, `hours` and `buffer`.

    Examples:
        >>> smallest = lgp.detectable_effect(network, readings, ["s0", "s7"], after=3)
    """
    require_count("after", after, 1, 10_000)
    require_share("power", power)
    network = as_network(network)
    readings = as_readings(readings, network)
    start = (readings.times[-1] + readings.interval).normalize() - pd.Timedelta(days=after)
    if (spare := (start - readings.times[0]).days) < LEAST_DAYS_BEFORE:
        most = after + spare - LEAST_DAYS_BEFORE
        raise InputError(f"These readings can show the errors over {max(most, 0)} days at most. Give more readings.")
    end = start + pd.Timedelta(days=after) - readings.interval
    found = impact(network, readings, segments, start=start, end=end, level=level, **options)
    draws = np.column_stack([found.draws, found.draws.mean("segment")])
    middle, bound, margin = np.quantile(draws, [0.5, (1 + level) / 2, power], axis=0)
    table = found.table.iloc[: draws.shape[1]]
    effect = bound + margin - 2 * middle
    return table[["segment"]].assign(effect=effect, percent=100 * effect / table["expected"].abs())


def _known(
    source: Fit | NetworkLike, readings: ReadingsLike, statistic: Statistic, covariates: CovariatesLike | None
) -> tuple[Network, Known]:
    """The readings as they were read, with any covariates."""

    def on_its_steps(given: Readings) -> Readings:
        return in_quarter_hours(given) if statistic.federal_periods else given

    if isinstance(source, Fit):
        feed = source.feed
        whole = _after_its_history(feed, for_statistic(feed.read(readings), statistic))
        return source.network, feed.with_covariates(on_its_steps(whole), covariates)
    network = as_network(source)
    given = on_its_steps(for_statistic(as_readings(readings, network), statistic))
    table = None if covariates is None else as_covariates(covariates, network, given)
    return network, replace(Known.of(given, table), notes=(*given.notes, *(table.notes if table else ())))


def _after_its_history(feed: Feed, newer: Readings) -> Readings:
    """A fit keeps plain speeds, not those of trucks or of travel times. So the `newer` count wherever they reach."""
    history = feed.problem.history
    whole = feed.unscreened(newer, max(step_at(history, last_moment(newer)), last_step(history)))
    first = step_at(newer, history.start)
    again = on_segments(between(newer, first, first + last_step(whole)), whole.segments).speed
    return replace(whole, speed=np.where(np.isnan(again), whole.speed, again))


def _steps(readings: Readings, changes: pd.DataFrame, times: Times, period: str, settings: Settings) -> Period:
    """Those of the wanted days and hours, in the latest periods up to the end of the last change."""
    last = changes["last"].max()
    first = max(last + 1 - MOST_PERIODS * LENGTHS[period] // readings.interval, 0)
    if first and first > changes["first"].min() - LEAST_DAYS_BEFORE * LENGTHS["day"] // readings.interval:
        raise InputError(f"The changes span over {MOST_PERIODS} {period}s. Give a longer period, or an earlier end.")
    found = split(readings.times[first : last + 1], {"": times}, None, pd.to_datetime(list(settings.holidays)))
    if not found:
        raise InputError("No reading lies in those days and hours. Choose others.")
    return replace(found[0], steps=first + found[0].steps)


def _by_hours(readings: Readings, steps: Period, changes: pd.DataFrame) -> dict[str, Period]:
    """The same `steps` in each three hours of the day that the changes reach."""
    opens = readings.times[steps.steps].hour // HOURS_PER_ROW * HOURS_PER_ROW
    return {
        f"{each:02}-{each + HOURS_PER_ROW:02}": replace(
            steps, steps=steps.steps[opens == each], day=steps.day[opens == each]
        )
        for each in np.unique(opens[steps.steps >= changes["first"].min()])
    }


def _factors(statistic: Statistic, network: Network, readings: Readings, changes: pd.DataFrame) -> np.ndarray:
    """(changes,) from what is modelled to what is reported. Free flow is that of the time before the change."""
    if not statistic.needs_free_flow:
        return to_its_unit(statistic, network, readings)[positions(network, changes["segment"])]
    before = (pd.Series(readings.speed[sensor, :first]) for sensor, first in zip(changes["sensor"], changes["first"]))
    return np.array([each.quantile(FREE_FLOW_SHARE) for each in before])


def _lacking(segments: pd.Series, period: str) -> str:
    return (
        f"The segments {some_of(segments)} lack readings in {LEAST_PERIODS} {period}s before their change, or in a "
        f"whole {period} after it in which an untouched road reports too"
    )


def _notes_on_controls(days: Days, changes: pd.DataFrame, period: str) -> list[str]:
    panel = days.panel
    if not days.sharing:
        return ["No untouched road reports after the change, so whatever else happened then counts as its effect."]
    is_measured = (panel.first >= changes["first"].min()) & np.isfinite(panel.value[changes["sensor"]]).any(axis=0)
    if alone := (is_measured & np.isnan(days.untouched).all(axis=0)).sum():
        return [
            f"In {alone:,} {period}s every road had changed or was silent, so no control is left. They are left out."
        ]
    return []


def _note_on_a_trend(outcome: Outcome) -> list[str]:
    leads = outcome.lead[:, np.isfinite(outcome.lead[0])]
    if not leads.size:
        return ["There is too little history to check how the roads behaved before the start."]
    pooled = leads.mean(axis=1)
    if 2 * min((pooled >= 0).mean(), (pooled <= 0).mean()) >= RARE:
        return []
    return [
        f"The changed roads had left their expected course before the start, by {np.median(pooled):+.3g}. Such a trend "
        "is evidence against this study: the effect may hold more of it, or a return from it."
    ]
