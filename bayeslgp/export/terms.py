"""A line for each word that a report's tables and figures use as a name."""

import re
from collections.abc import Iterable

_CELLS = {
    "level": "Each road's mean speed.",
    "profile": "How speed usually goes through the day, about the level.",
    "spread": "How far a road's speed tends to stray from its usual one.",
    "deviation": "Today's departure from the usual speed, which nearby roads share and which fades with time.",
    "effects": "What the covariates, such as rain, add to the speed.",
    "response": "How the state of traffic shifts and widens a sensed road's forecast, within the hour.",
    "own response": "A further shift of that kind, learnt for each road alone.",
    "far response": "The response of a sensed road, more than an hour ahead.",
    "unsensed response": "How the state of traffic widens and skews the forecast of a road with no sensor.",
}
_TERMS = {
    "own": "What belongs to one segment alone.",
    "area": "What roads in one part of the city share.",
    "field": "What segments along one route share, following the traffic through junctions.",
    "link": "What segments share that lie close together and run the same way.",
    "start": "What segments that leave one junction share.",
    "end": "What segments that reach one junction share.",
    "street": "What the two directions of one street share.",
    "carriageway": "What one direction of a named road shares along its length.",
    "course": "What roads share that run the same way through a district.",
    "constant": "What all roads share.",
    "mean": "The declared mean function.",
    "noise": "The error of the measured values themselves.",
    "degree": "What segments share whose ends meet as many others.",
    "betweenness": "What segments share that lie on about as many shortest paths.",
}


def of_cells(labels: Iterable[str]) -> dict[str, str]:
    found = {label: _CELLS[label] for label in labels if label in _CELLS}
    if local := [label for label in labels if re.search(r"\d", label)]:
        found[f"{local[0]}, and the like"] = "The process of one cluster of roads, in one cluster of times of day."
    return found


def of_terms(names: Iterable[str], features: Iterable[str]) -> dict[str, str]:
    """`features` are the network's columns. Any other name is of a user's own term."""
    lines = {name: f"What segments share that are alike in the column {name}." for name in features} | _TERMS
    return {name: lines.get(name, "A term of your own declaration.") for name in names}
