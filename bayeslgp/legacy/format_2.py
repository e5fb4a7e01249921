"""Format 2, of release 2.0. Its `live` saved no tuning, and named two of its records otherwise."""

import json

import xarray as xr

from bayeslgp.legacy.live_2.tuning import released_tuning
from bayeslgp.storage.file import GROUP, Groups
from bayeslgp.storage.records import facts_of

RENAMED = {"around": "surroundings", "habits": "curves"}


def upgraded(groups: Groups) -> Groups:
    """The groups as format 3 has them."""
    if json.loads(groups["/"].attrs["about"])["kind"] != "live@2":
        return groups
    interval = facts_of(groups[f"{GROUP}/history"])["interval_seconds"] / 60
    paths = {f"{GROUP}/state", f"{GROUP}/state_at_mode"} & set(groups)
    return groups | {path: _state(groups[path], interval) for path in paths}


def _state(data: xr.Dataset, interval: float) -> xr.Dataset:
    facts = _renamed(facts_of(data)) | {"tuning": released_tuning(interval)}
    names = {name: ".".join(RENAMED.get(part, part) for part in str(name).split(".")) for name in data.data_vars}
    return data.rename_vars(names).assign_attrs(facts=json.dumps(facts))


def _renamed(facts: dict) -> dict:
    return {RENAMED.get(key, key): _renamed(each) if isinstance(each, dict) else each for key, each in facts.items()}
