"""Files of formats 1 to 3, brought to today's, one way.

The network, the readings and the ArviZ groups have not changed. The rest is handled as nested dictionaries, by the name
of its group. Where today's code cannot use a model's state, there is none, and its cells are kept as `earlier_cells`.
"""

import re

import numpy as np
import xarray as xr

from bayeslgp.data.window import DAY_TYPES
from bayeslgp.fitting.file import Saved
from bayeslgp.fitting.records import facts_of, unpack, unpack_network
from bayeslgp.models.live.features import FEATURES

_KINDS = {"LiveModel": "live", "Model": "paper", "Baseline": "baseline"}
_PRESETS_OF_FORMAT_1 = ("live", "gp", "gp+", "lgp", "lgp+", "lgr", "lgr+", "last-value", "window-mean")


def upgraded(saved: Saved) -> tuple[dict, dict[str, dict]]:
    """The header and the records, as format 4 has them."""
    header, cells, records = _format_1(saved) if saved.format == 1 else _format_2_or_3(saved)
    about = header["fit"]
    structure = about["structure"]
    if "effects" in structure:
        # An effect is recognised by its text, which has gained a field.
        structure["effects"] = re.sub(r"(knots=(\d+|\(.*?\)))\)", r"\1, by=None)", structure["effects"])
    version = about.pop("version")
    about["preset"] = about["preset"] and about["preset"].partition("@")[0]
    header |= {"kind": _KINDS[structure["kind"]], "serving": about.pop("serving", ())}
    header |= {"awaits_any": about.pop("awaits_any", False), "awaited": about.pop("awaited", ())}
    if header["settings"]["method"] == "imported":
        header["settings"]["method"] = "map"
    for cell in cells.values():
        cell["mode"].pop("root", None)
    if search := records.get("search"):
        search.pop("is_discerning", None)
        earlier = np.moveaxis(search["course"]["memory"]["values"], 0, 2)
        search["course"]["memory"] = {"earlier": earlier, "today": np.full_like(earlier[..., 0], np.nan)}

    states = [records[name] for name in ("state", "state_at_mode") if name in records]
    if header["kind"] == "live" and version == 3 and _has_todays_features(states[0]):
        _drop_idle_columns(cells, states[0]["tuning"])
        sensed = unpack_network(saved.own["network"]).segments.get_indexer(saved.own["history"]["segments"].values)
        for state in states:
            _upgrade_live(state, sensed)
    elif header["kind"] == "paper" and (about["preset"] or (version > 1 and not _has_side_terms(saved, cells))):
        given = {"partition": structure["partition"], "transform": structure.get("transform")}
        records["state"] = given | {"partitions": records["state"]["partitions"]}
    elif header["kind"] != "baseline":
        # Earlier versions of `live` were other models, and a declaration may be built from parts that have changed.
        about["notes"] = [
            *about["notes"],
            f"This fit was saved by bayeslgp {saved.version}. Its summary, hyperparameters and ArviZ data are as they "
            "were then. All else comes from fitting today's model to its own readings and settings.",
        ]
        _drop_settings_of_the_spread(header["settings"])
        kept = {name: each for name, each in records.items() if not name.startswith("state")}
        return header, kept | {"earlier_cells": cells}
    return header, records | {"cells": cells}


def _format_2_or_3(saved: Saved) -> tuple[dict, dict[str, dict], dict[str, dict]]:
    header = dict(saved.about)
    cells = {label: unpack(saved.own[f"cell_{number}"]) for number, label in enumerate(header.pop("cells"))}
    names = "covariates", "search", "state", "state_at_mode"
    return header, cells, {name: unpack(saved.own[name]) for name in names if name in saved.own}


def _format_1(saved: Saved) -> tuple[dict, dict[str, dict], dict[str, dict]]:
    """It held loose arrays in place of a state."""
    stated = saved.about
    arrays = {str(name): each.values for name, each in saved.own["arrays"].items()}
    about = {name: stated[name] for name in ("model", "structure", "notes", "seconds")}
    about |= {"version": 1, "map_seconds": float(arrays["map_seconds"][0])}
    about["preset"] = stated["model"] if stated["model"] in _PRESETS_OF_FORMAT_1 else None
    cells = dict(_cell_of_format_1(saved.own[f"cell_{number}"]) for number in range(stated["cells"]))
    days = [day for day in DAY_TYPES if f"{day}.segment" in arrays]
    partitions = {day: {"segment": arrays[f"{day}.segment"], "slot": arrays[f"{day}.slot"]} for day in days}
    state = {"rule": stated["structure"]["rule"]} if "rule" in stated["structure"] else {"partitions": partitions}
    return {"fit": about, "settings": stated["settings"], "calendar": stated["calendar"]}, cells, {"state": state}


def _cell_of_format_1(data: xr.Dataset) -> tuple[str, dict]:
    given = facts_of(data) | {str(name): each.values for name, each in data.items()}
    of_cell = "layout", "mean", "scale", "segments", "times", "row", "column", "y", "weight", "block", "anchor"
    found = {name: given[name] for name in ("names", "seconds", "failure")}
    found["cell"] = {name: given[name] for name in of_cell if name in given}
    found["mode"] = {name: given[name] for name in ("theta", "log_posterior", "converged")}
    if "draws" in given:
        statistics = {name.removeprefix("stats."): each for name, each in given.items() if name.startswith("stats.")}
        found["draws"] = {"method": "nuts", "theta": given["draws"], "statistics": statistics}
        found["draws"]["seconds"] = given["sampling_seconds"]
    return given["label"], found


def _drop_settings_of_the_spread(settings: dict) -> None:
    """Today's default has no such cell to give a prior to, or to sample."""
    settings["priors"] = {name: each for name, each in settings["priors"].items() if not name.startswith("spread_")}
    settings["cells"] = [each for each in settings["cells"] if not each.startswith("spr")]


def _has_todays_features(state: dict) -> bool:
    responses = filter(None, (state[name] for name in ("near", "own", "far", "unsensed")))
    return all(set(each["basis"]["features"]) <= set(FEATURES) for each in responses)


def _has_side_terms(saved: Saved, cells: dict[str, dict]) -> bool:
    """Their ranges have had other priors, so the declaration would no longer be recognised by its posterior."""
    ranges = {f"{name}_ls" for name in facts_of(saved.own["network"])["features"]}
    return any(ranges.intersection(cell["names"]) for cell in cells.values())


def _drop_idle_columns(cells: dict[str, dict], tuning: dict) -> None:
    """The responses' inputs had a column for each feature on offer, after `segment` and `block`."""
    for label, plan in (("response", "near"), ("far response", "far")):
        idle = [2 + number for number, name in enumerate(tuning[plan]["features"]) if name not in FEATURES]
        for name in ("segments", "times") if label in cells else ():
            cells[label]["cell"][name] = np.delete(cells[label]["cell"][name], idle, axis=1)


def _upgrade_live(state: dict, sensed: np.ndarray) -> None:
    del state["tuning"]
    (state["own"] or {}).pop("onset", None)
    state["measured_spread"]["rows"] = sensed
    state["count_noise"] = state.pop("count_law")
    around = state["surroundings"]
    around["extremes"] = around.pop("experience")
    around["extremes"]["run"] *= around["spread"]
    around["ordinary_shift"] *= around["spread"]
