"""Format 2, of release 2.0. Its `live` named two of its records otherwise, and saved no tuning."""

import json

import xarray as xr

from bayeslgp.legacy.saved_tuning import live_states
from bayeslgp.storage.file import Groups
from bayeslgp.storage.records import facts_of

RENAMED = {"around": "surroundings", "habits": "curves"}


def upgraded(groups: Groups) -> Groups:
    """The groups under the names of format 3."""
    return groups | {path: _state(groups[path]) for path in live_states(groups)}


def _state(data: xr.Dataset) -> xr.Dataset:
    names = {name: ".".join(RENAMED.get(part, part) for part in str(name).split(".")) for name in data.data_vars}
    return data.rename_vars(names).assign_attrs(facts=json.dumps(_renamed(facts_of(data))))


def _renamed(facts: dict) -> dict:
    return {RENAMED.get(key, key): _renamed(each) if isinstance(each, dict) else each for key, each in facts.items()}
