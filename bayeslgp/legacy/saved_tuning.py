"""A tuned number that a file lacks was added after it was saved, so its part must stay switched off for that fit."""

import json

from bayeslgp.legacy.live_2.tuning import released_tuning
from bayeslgp.storage.file import GROUP, Groups
from bayeslgp.storage.records import facts_of


def completed(groups: Groups) -> Groups:
    """The groups, with release 2.0's value for each such number. That release's own files lack them all."""
    interval = facts_of(groups[f"{GROUP}/history"])["interval_seconds"] / 60
    states = {}
    for path in live_states(groups):
        facts = facts_of(groups[path])
        facts["tuning"] = _filled(facts.get("tuning", {}), released_tuning(interval))
        states[path] = groups[path].assign_attrs(facts=json.dumps(facts))
    return groups | states


def live_states(groups: Groups) -> set[str]:
    """The paths of the states that answer by a `Tuning`. Other models have none."""
    is_live = json.loads(groups["/"].attrs["about"])["kind"] == "live@2"
    return {f"{GROUP}/state", f"{GROUP}/state_at_mode"} & set(groups) if is_live else set()


def _filled(saved: dict, released: dict) -> dict:
    records = {name: _filled(saved.get(name, {}), each) for name, each in released.items() if isinstance(each, dict)}
    return released | saved | records
