"""Setting faulty readings aside, when a model is fitted and as newer ones arrive."""

from dataclasses import replace

import numpy as np

from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings, between, last_step, on_segments
from bayeslgp.data.window import slots_per_day
from bayeslgp.faults.fault import Fault, note_on, without
from bayeslgp.faults.hours import REMEMBERED_DAYS
from bayeslgp.faults.search import find_faults


def screen_history(network: Network, history: Readings) -> tuple[Readings, Readings | None, list[str]]:
    """The sound readings, all those of the sensors that had a fault, and a note on them."""
    if not (faults := find_faults(network, history)):
        return history, None, []
    sound = without(history, faults)
    heard = sound.segments[~np.isnan(sound.speed).all(axis=1)]
    if not len(heard):
        return history, None, ["Every reading looks faulty, so none is set aside. `health` gives the evidence."]
    touched = history.segments[history.segments.isin([each.segment for each in faults])]
    return on_segments(sound, heard), on_segments(history, touched), [note_on(history, faults)]


def restored(history: Readings, withheld: Readings | None) -> Readings:
    """A fit's history with what was set aside put back, for the sensors that it kept."""
    if withheld is None:
        return history
    speed, row = history.speed.copy(), history.segments.get_indexer(withheld.segments)
    speed[row[row >= 0]] = withheld.speed[row >= 0]
    return replace(history, speed=speed)


def faults_since(network: Network, history: Readings, raw: Readings) -> list[Fault]:
    """In `raw` readings that continue a screened `history`, of which only as much is searched as can bear on them."""
    day, settled = slots_per_day(history), last_step(history) + 1
    aside = np.isnan(history.speed[:, -day:]) & ~np.isnan(raw.speed[:, max(settled - day, 0) : settled])
    # A sensor that was faulty at the end is judged against the time when it was last sound.
    unsound = (~np.isnan(history.speed[aside.any(axis=1), ::-1])).argmax(axis=1).max(initial=0)
    first = max(0, settled - int(unsound) - (REMEMBERED_DAYS + 1) * day)

    def moved(fault: Fault) -> Fault:
        cleared = fault.cleared + first * (fault.cleared <= last_step(raw))
        return replace(
            fault, first=fault.first + first, last=fault.last + first, found=fault.found + first, cleared=cleared
        )

    return [moved(each) for each in find_faults(network, between(raw, first, last_step(raw)), settled - first)]


def screen_newer(network: Network, history: Readings, raw: Readings) -> Readings:
    """Its `notes` name the faults among the newer readings."""
    if last_step(raw) == last_step(history):
        return replace(history, notes=())
    faults = [each for each in faults_since(network, history, raw) if each.last > last_step(history)]
    speed = raw.speed.copy()
    speed[:, : last_step(history) + 1] = history.speed
    return replace(without(replace(raw, speed=speed), faults), notes=(note_on(raw, faults),) if faults else ())
