"""Setting faulty readings aside, when a model is fitted and as newer ones arrive."""

from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings, extended, last_step, on_segments, step_at
from bayeslgp.data.window import Calendar, in_window
from bayeslgp.faults.fault import ONGOING, note_on, without
from bayeslgp.faults.search import Search, faults_with_newer, search


@dataclass(frozen=True, kw_only=True)
class Screened:
    """The sound `history`. `withheld` has all the readings of the sensors that had a fault."""

    history: Readings
    withheld: Readings | None = None
    search: Search | None = None
    notes: tuple[str, ...] = ()


def screen_history(network: Network, history: Readings, is_discerning: bool = True) -> Screened:
    found = search(network, history, is_discerning)
    if not found.faults:
        return Screened(history=history, search=found.kept_for(history, history))
    sound = without(history, found.faults)
    if not len(heard := sound.segments[~np.isnan(sound.speed).all(axis=1)]):
        note = "Every reading looks faulty, so none is set aside. `health` gives the evidence."
        return Screened(history=history, notes=(note,))
    kept = on_segments(sound, heard)
    touched = history.segments.isin([each.segment for each in found.faults])
    return Screened(
        history=kept,
        withheld=on_segments(history, history.segments[touched]),
        search=found.kept_for(history, kept),
        notes=(note_on(history, found.faults),),
    )


def restored(history: Readings, withheld: Readings | None) -> Readings:
    """Readings that begin with a fit's history, with what was set aside put back for the sensors that it kept."""
    if withheld is None:
        return history
    speed = history.speed.copy()
    row = history.segments.get_indexer(withheld.segments)
    speed[row[row >= 0], : withheld.speed.shape[1]] = withheld.speed[row >= 0]
    return replace(history, speed=speed)


def screen_newer(known: Readings, withheld: Readings | None, earlier: Search, network: Network) -> Readings:
    """`known` continues a screened history.

    The `notes` name the faults that reach into the newer readings, and any road that may be closed at their end.
    """
    faults = list(earlier.faults)
    if last_step(known) >= earlier.steps:
        faults = faults_with_newer(earlier, restored(known, withheld), network)
    newer = [each for each in faults if each.last >= earlier.steps]
    stopped = [each for each in faults if each.cleared == ONGOING and (each.status == "closed" or each.may_be_closed)]
    # Running means start again from the readings themselves.
    raw = restored(known, withheld) if any(each.averaged > 1 for each in newer) else known
    sound = without(raw, newer if raw is known else faults)
    named = list(dict.fromkeys(newer + stopped))
    closed = {each.segment: last_step(known) + 1 - each.first for each in stopped if each.status == "closed"}
    return replace(sound, notes=(note_on(known, named),) if named else (), _closed=closed)


def with_newcomers(known: Readings, history: Readings, newer: Readings, network: Network | None) -> Readings:
    """With those of the `newer` sensors that began after the `history`. Given the `network`, faults are set aside.

    One that has readings from before was kept from the fit on purpose, and stays hidden.
    """
    before = newer.speed[:, : max(step_at(newer, history.start + last_step(history) * history.interval) + 1, 0)]
    ids = newer.segments[np.isnan(before).all(axis=1)]
    if not len(ids):
        return known
    new = extended(on_segments(history, ids), newer, last_step(known))
    faults = () if network is None or np.isnan(new.speed).all() else search(network, new).faults
    notes = (*known.notes, note_on(new, faults)) if faults else known.notes
    new = without(new, faults)
    heard = ids[~np.isnan(new.speed).all(axis=1)]
    return replace(known, notes=notes, _newcomers=on_segments(new, heard) if len(heard) else None)


def heard_in_the_window(screened: Screened, calendar: Calendar) -> Screened:
    """Without any sensor whose only sound readings fall between the window's days."""
    history = screened.history
    is_heard = ~np.isnan(history.speed[:, in_window(history, calendar)]).all(axis=1)
    if is_heard.all():
        return screened
    kept = on_segments(history, history.segments[is_heard])
    return replace(screened, history=kept, search=screened.search and screened.search.kept_for(history, kept))
