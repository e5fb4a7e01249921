"""Setting faulty readings aside, when a model is fitted and as newer ones arrive."""

from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings, last_step, on_segments
from bayeslgp.faults.fault import note_on, without
from bayeslgp.faults.search import Search, faults_with_newer, search


@dataclass(frozen=True, kw_only=True)
class Screened:
    """The sound `history`. `withheld` has all the readings of the sensors that had a fault."""

    history: Readings
    withheld: Readings | None = None
    search: Search | None = None
    notes: tuple[str, ...] = ()


def screen_history(network: Network, history: Readings) -> Screened:
    found = search(network, history)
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


def screen_newer(known: Readings, withheld: Readings | None, earlier: Search) -> Readings:
    """`known` continues a screened history. The `notes` name the faults that reach into the newer readings."""
    if last_step(known) < earlier.steps:
        return replace(known, notes=())
    faults = [each for each in faults_with_newer(earlier, restored(known, withheld)) if each.last >= earlier.steps]
    return replace(without(known, faults), notes=(note_on(known, faults),) if faults else ())
