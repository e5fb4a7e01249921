"""What the maps of a forecast, of sensors' health, of alerts and of new sensors each show."""

from dataclasses import replace

import numpy as np
import pandas as pd
from bokeh.palettes import PuOr, Viridis256

from bayeslgp.data.network import Network, positions
from bayeslgp.data.readings import Readings, ReadingsLike, between, last_step, on_segments, step_at
from bayeslgp.data.window import slots_per_day
from bayeslgp.fitting.result import Fit, live_of
from bayeslgp.questions.alerts import slowdowns_in
from bayeslgp.questions.health import health_table
from bayeslgp.readers.newer import as_readings
from bayeslgp.report.page import (
    SHADES,
    Mark,
    Page,
    Series,
    View,
    diverging,
    shades_of,
    title_of,
    view_of,
    view_of_uncertainty,
)
from bayeslgp.words import counted, duration, speed_in

SHOWN_BEFORE = pd.Timedelta(hours=3)
# An alert stays on a forecast's map for this long after its end.
RECENT = pd.Timedelta(minutes=30)
MOST_SHOWN_READINGS = 2_000_000
MINUTE = pd.Timedelta(minutes=1)
INCIDENTS = "Incidents, largest first"
FAULTS = "Broken sensors and closed roads"
IN_WORDS = {
    "closed": "The road is taken as closed",
    "stuck": "Its sensor has been stuck",
    "silent": "Its sensor has been silent",
    "implausible": "Its sensor has read impossible speeds",
    "shifted": "Its sensor has been on another scale",
    "noisy": "Its sensor has been erratic",
}


def forecast_map(forecast: pd.DataFrame, fit: Fit, readings: ReadingsLike | None, title: str) -> Page:
    fitted = fit.fitted
    ids = pd.Index(forecast["segment"].unique())
    rows = positions(fit.network, ids)
    history = fitted.problem.history
    unit = forecast.attrs.get("unit")
    times = forecast.groupby("horizon")["time"].first()
    origin = times.iloc[0] - times.index[0] * history.interval
    level = forecast.attrs.get("level", 0.9)
    grids = forecast.pivot(index="segment", columns="horizon", values=["mean", "lower", "upper"]).loc[ids]
    ahead = ((times - origin) / MINUTE).to_numpy()
    series = {name: Series(minutes=ahead, speed=grids[name].to_numpy()) for name in ("mean", "lower", "upper")}
    minutes = np.union1d(np.linspace(-SHOWN_BEFORE / MINUTE, 0, 7), ahead)
    usual = fitted.usual_speed(rows, pd.DatetimeIndex(origin + minutes * MINUTE.to_numpy()))
    series["usual"] = Series(minutes=minutes, speed=usual)

    mean = series["mean"].speed
    suffix = f" ({unit or 'unit not stated'})"
    relative = 100 * mean / np.maximum(usual[:, np.searchsorted(minutes, ahead)], 0.1)
    reach = 5 * np.ceil(np.clip(np.quantile(np.abs(relative - 100), 0.995), 5, 50) / 5)
    width = series["upper"].speed - series["lower"].speed
    beside_usual = View(
        name="Relative to usual",
        title="Speed, as % of the usual",
        palette=diverging(shades_of(PuOr[SHADES][::-1])),
        low=100 - float(reach),
        high=100 + float(reach),
        low_is_worse=True,
        worst="Furthest below usual",
    )
    page = Page(
        title=title or f"Speed forecast, from the model {fit.model}",
        subtitle=f"From readings until {origin:%a %d %b %Y, %H:%M}",
        network=fit.network,
        rows=rows,
        sensed=forecast.groupby("segment")["sensed"].first()[ids].to_numpy(),
        origin=origin,
        unit=unit,
        level=level,
        series=series,
        views=[
            view_of(mean, "Speed", f"Speed{suffix}", Viridis256[:235], True, "Slowest roads"),
            view_of_uncertainty(width, level, suffix),
            beside_usual,
        ],
        lists={"worst": ""},
    )
    # Without the readings that it came from, a later forecast shows no past.
    newer = fit.feed.read(readings)
    known_at = origin + newer.lag
    if known_at < fit.until or (readings is None and known_at > fit.until):
        return page
    raw = fit.feed.unscreened(newer, fit.feed.origin(newer, known_at))
    faults = fit.feed.faults_in(raw)
    marks = _faults(health_table(raw, faults), ids)
    lists = {"fault": FAULTS}
    withheld = fit.feed.withheld
    for each in withheld.segments.difference(raw.segments).intersection(ids) if withheld else ():
        text = "All its readings were set aside as faulty."
        marks.append(Mark(road=ids.get_loc(each), kind="fault", heading=f"{each}: set aside", text=text, brief=text))
    if fitted.follows_traffic:
        known = fit.feed.known(readings, known_at)
        recent = between(known, last_step(known) - 2 * slots_per_day(known), last_step(known))
        marks += _alerts(
            slowdowns_in(live_of(fit, "raise alerts"), recent, last_step(recent) - RECENT // known.interval),
            ids,
            known.interval,
        )
        lists = {"alert": INCIDENTS} | lists
    shown = _readings(raw, ids, origin - SHOWN_BEFORE, origin)
    return replace(page, series=series | {"readings": shown}, marks=marks, lists={**page.lists, **lists})


def health_map(table: pd.DataFrame, network: Network, readings: Readings) -> Page:
    readings = as_readings(readings, network)
    until = pd.Timestamp(table.attrs["until"])
    ids = network.segments
    marks = _faults(table, ids)
    return Page(
        title="Health of the sensors",
        subtitle=f"{len(marks):,} of {len(table):,} are broken at {until:%a %d %b %Y, %H:%M}",
        network=network,
        rows=np.arange(len(ids)),
        sensed=ids.isin(table["segment"]),
        origin=until,
        unit=readings.unit,
        series={"readings": _readings(readings, ids, until - pd.Timedelta(days=4), until)},
        marks=marks,
        lists={"fault": FAULTS},
    )


def alerts_map(table: pd.DataFrame, fit: Fit, readings: ReadingsLike | None) -> Page:
    fitted = fit.fitted
    ids = fit.network.segments
    first, last = (pd.Timestamp(table.attrs[name]) for name in ("from", "to"))
    history = fitted.problem.history
    given = history if readings is None else as_readings(readings, fit.network, like=history)
    shown = _readings(on_segments(given, history.segments), ids, first - pd.Timedelta(hours=1), last)
    assert shown.roads is not None
    minutes = np.union1d(shown.minutes[:: max(1, 15 * MINUTE // history.interval)], [0])
    usual = fitted.usual_speed(shown.roads, pd.DatetimeIndex(last + minutes * MINUTE.to_numpy()))
    return Page(
        title="Unusual slowdowns",
        subtitle=f"{counted(table['incident'].nunique(), 'incident')} from {first:%a %d %b %Y, %H:%M} to "
        f"{last:%a %d %b, %H:%M}",
        network=fit.network,
        rows=np.arange(len(ids)),
        sensed=ids.isin(fit.sensors),
        origin=last,
        unit=history.unit,
        series={"readings": shown, "usual": Series(minutes=minutes, speed=usual, roads=shown.roads)},
        marks=_alerts(table, ids, history.interval),
        lists={"alert": INCIDENTS},
    )


def placement_map(table: pd.DataFrame, fit: Fit) -> Page:
    ids = fit.network.segments
    removed = 1 - (1 - table["gain"]).prod()
    text = "A sensor here removes {:.2%} of the variance that those before it leave."
    return Page(
        title="Where to add sensors",
        subtitle=f"These {len(table):,} would remove {removed:.1%} of the forecasts' variance",
        network=fit.network,
        rows=np.arange(len(ids)),
        sensed=ids.isin(fit.sensors),
        origin=fit.until,
        unit=None,
        speed_unit=fit.problem.history.unit,
        marks=[
            Mark(
                road=ids.get_loc(row.segment),
                kind="place",
                heading=f"{row.rank}. {title_of(fit.network, row.segment)}",
                text=text.format(row.gain),
                label=str(row.rank),
            )
            for row in table.itertuples()
        ],
        lists={"place": "New sensors, best first"},
    )


def _faults(table: pd.DataFrame, ids: pd.Index) -> list[Mark]:
    return [
        Mark(
            road=ids.get_loc(row.segment),
            kind="fault",
            heading=f"{row.segment}: {row.status} since {row.since:%d %b %H:%M}",
            text=row.evidence,
            brief=f"{IN_WORDS[row.status]} since {row.since:%d %b %H:%M}.",
        )
        for row in table[(table["status"] != "ok") & table["segment"].isin(ids)].itertuples()
    ]


def _alerts(table: pd.DataFrame, ids: pd.Index, interval: pd.Timedelta) -> list[Mark]:
    """An incident's size is the sum of its roads' minutes, each times the share of speed that was lost."""
    unit = table.attrs.get("unit")
    table = table[table["segment"].isin(ids)].assign(until=lambda each: each["end"] + interval)
    table["minutes"] = (table["until"] - table["start"]) / MINUTE
    table["loss"] = table["minutes"] * (1 - table["speed"] / table["expected"])
    # The worst road comes first, and its spells in the order of time.
    table["road_loss"] = table.groupby(["incident", "segment"])["loss"].transform("sum")
    incidents = table.sort_values(["road_loss", "start"], ascending=[False, True]).groupby("incident")
    marks = []
    for number in incidents["loss"].sum().sort_values(ascending=False).index:
        rows = incidents.get_group(number)
        began = rows["start"].min()
        lasted = duration((rows["until"].max() - began) / MINUTE)
        heading = f"Incident {number}: {counted(rows['segment'].nunique(), 'road')}, {lasted} from {began:%d %b %H:%M}"
        for row in rows.itertuples():
            text = (
                f"For {duration(row.minutes)} from {row.start:%H:%M} it ran at {speed_in(row.speed, unit)}, where "
                f"{speed_in(row.expected, unit)} was expected."
            )
            marks.append(
                Mark(road=ids.get_loc(row.segment), kind="alert", heading=heading, text=text, label=str(number))
            )
    return marks


def _readings(readings: Readings, ids: pd.Index, first: pd.Timestamp, origin: pd.Timestamp) -> Series:
    own = readings.segments[readings.segments.isin(ids)]
    last = step_at(readings, origin)
    earliest = max(step_at(readings, first), last - MOST_SHOWN_READINGS // max(len(own), 1))
    shown = on_segments(between(readings, earliest, last), own)
    return Series(minutes=((shown.times - origin) / MINUTE).to_numpy(), speed=shown.speed, roads=ids.get_indexer(own))
