"""Overture Maps' segments, whose schema keeps directions, limits and names in nested columns."""

import json
from typing import Any

import numpy as np

from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.sources.osm import PATHS, cut_at_junctions, without_paths

CARS = {"vehicle", "motor_vehicle", "car"}
ONE_WAY = {frozenset({"backward"}): "yes", frozenset({"forward"}): "-1"}


def apply_schema(sheet: Sheet, ledger: Ledger) -> Sheet:
    kind = sheet.named("class")
    if not (kind and sheet.named("subtype") and sheet.named("connectors", "connector_ids", "access_restrictions")):
        return sheet

    def nested(name: str) -> list[Any]:
        """Parquet holds lists and dictionaries, and other formats their JSON."""
        cells = sheet.table.frame[name] if name in sheet.table.frame else [None] * len(sheet)
        parsed = (json.loads(each) if isinstance(each, str) and each[:1] in ("[", "{") else each for each in cells)
        return [each if isinstance(each, list | np.ndarray | dict) else {} for each in parsed]

    columns = {
        "oneway": [ONE_WAY.get(_denied_headings(rules), "no") for rules in nested("access_restrictions")],
        "speed_limit": [_limits(rules) for rules in nested("speed_limits")],
        "road": [names.get("primary") or "" for names in nested("names")],
    }
    for role, values in columns.items():
        sheet = sheet.with_role(role, role, np.array(values))
    is_a_road = (sheet.text("subtype") == "road") & ~sheet.text(kind).isin(PATHS)
    if {"segment", "geometry"} <= set(sheet.found) and "segment" not in sheet.chosen:
        sheet = cut_at_junctions(sheet, is_a_road.to_numpy(), ledger)
    return without_paths(sheet.without(sheet.text("subtype") != "road", "a railway or a waterway"), kind, ledger)


def _holds_for_cars(rule: dict) -> bool:
    """At all times, and whatever their size or purpose."""
    when = {key: value for key, value in (rule.get("when") or {}).items() if value is not None and key != "heading"}
    return not CARS.isdisjoint(when.pop("mode", CARS)) and not when


def _denied_headings(rules: list[dict]) -> frozenset[str]:
    denials = (rule for rule in rules if rule["access_type"] == "denied" and _holds_for_cars(rule))
    return frozenset(filter(None, ((rule.get("when") or {}).get("heading") for rule in denials)))


def _limits(rules: list[dict]) -> str:
    """Such as `50 km/h;70 km/h`, where it changes along the segment."""
    limits = filter(None, (rule.get("max_speed") for rule in rules if _holds_for_cars(rule)))
    return ";".join(f"{each['value']} {each['unit']}" for each in limits)
