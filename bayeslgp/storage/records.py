"""Frozen dataclasses as xarray datasets: arrays become variables with dotted names, and the rest one JSON attribute.

A field's type says how it is stored, and `Annotated[np.ndarray, "segment", "knot"]` names an array's dimensions.
"""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

import numpy as np
import xarray as xr

COMPRESSED_FROM = 500


def pack(record: object, kind: type | None = None) -> xr.Dataset:
    """The fields that `kind`, by default the record's own class, declares."""
    arrays: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}

    def visit(value: Any, hint: Any, name: str) -> object:
        hint = _without_none(hint)
        if value is None:
            return None
        if get_origin(hint) is Annotated:
            arrays[name] = get_args(hint)[1:], value
            return "array"
        if isinstance(hint, type) and is_dataclass(hint):
            return {key: visit(getattr(value, key), each, f"{name}.{key}") for key, each in _hints(hint).items()}
        if get_origin(hint) is Mapping:
            return {key: visit(each, get_args(hint)[1], f"{name}.{key}") for key, each in value.items()}
        if get_origin(hint) is tuple:
            return [visit(each, get_args(hint)[0], f"{name}.{number}") for number, each in enumerate(value)]
        return value.item() if isinstance(value, np.generic) else value

    facts = visit(record, kind or type(record), "")
    return dataset({name[1:]: each for name, each in arrays.items()}, facts)


def unpack[Record](data: xr.Dataset, kind: type[Record]) -> Record:
    return from_facts(facts_of(data), kind, data.variables)


def from_facts[Record](facts: object, kind: type[Record], arrays: Mapping[Any, xr.Variable] | None = None) -> Record:
    """From a record's JSON, and any `arrays` by their dotted names."""

    def visit(fact: Any, hint: Any, name: str) -> Any:
        hint = _without_none(hint)
        if fact is None:
            return None
        if get_origin(hint) is Annotated:
            return (arrays or {})[name[1:]].values
        if isinstance(hint, type) and is_dataclass(hint):
            # A field that a later release adds takes its default.
            return hint(**{key: visit(each, _hints(hint)[key], f"{name}.{key}") for key, each in fact.items()})
        if get_origin(hint) is Mapping:
            return {key: visit(each, get_args(hint)[1], f"{name}.{key}") for key, each in fact.items()}
        if get_origin(hint) is tuple:
            return tuple(visit(each, get_args(hint)[0], f"{name}.{number}") for number, each in enumerate(fact))
        return fact

    return visit(facts, kind, "")


def dataset(arrays: Mapping[str, tuple[tuple[str, ...], np.ndarray]], facts: object) -> xr.Dataset:
    """From (dimensions, values) by name. A dimension that comes in a second size has that size added to its name."""
    sizes: dict[str, int] = {}
    variables = {}
    for name, (dims, values) in arrays.items():
        own = [
            dim if sizes.setdefault(dim, size) == size and dim not in arrays else f"{dim}_of_{size}"
            for dim, size in zip(dims, values.shape, strict=True)
        ]
        large = values.size > COMPRESSED_FROM and values.dtype.kind in "fiu"
        encoding = {"zlib": True, "complevel": 1, "shuffle": True} if large else {}
        variables[name] = xr.Variable(own, values, encoding=encoding)
    return xr.Dataset(variables, attrs={"facts": json.dumps(facts)})


def facts_of(data: xr.Dataset) -> Any:
    return json.loads(data.attrs["facts"])


@cache
def _hints(kind: type) -> dict[str, object]:
    hints = get_type_hints(kind, include_extras=True)
    return {each.name: hints[each.name] for each in fields(kind)}


def _without_none(hint: object) -> object:
    if get_origin(hint) in (Union, UnionType):
        return next(each for each in get_args(hint) if each is not NoneType)
    return hint
