"""A newer table's covariates in the units of the fit's, where headings or cells state both."""

import re
from dataclasses import replace

from bayeslgp.data.covariates import Column, Covariates
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import plain
from bayeslgp.readers.ledger import Ledger

# A value in each unit is `factor` × (value + `shift`) of the first of its kind.
_LENGTHS = {"m": 1.0, "mm": 1e-3, "cm": 0.01, "km": 1e3, "in": 0.0254, "inch": 0.0254, "ft": 0.3048, "mi": 1609.344}
_SPEEDS = {"m/s": 1.0, "km/h": 1 / 3.6, "kmh": 1 / 3.6, "mph": 0.44704, "mp/h": 0.44704, "kn": 1852 / 3600}
UNITS = {name: ("length", factor, 0.0) for name, factor in _LENGTHS.items()}
UNITS |= {name: ("speed", factor, 0.0) for name, factor in _SPEEDS.items()}
UNITS |= dict.fromkeys(["°c", "c"], ("temperature", 1.0, 0.0))
UNITS |= dict.fromkeys(["°f", "f"], ("temperature", 5 / 9, -32.0))
UNITS |= {"hpa": ("pressure", 1.0, 0.0), "inhg": ("pressure", 33.8639, 0.0)}


def _stem_and_unit(name: str) -> tuple[str, str]:
    """Of a heading like `rain (mm)` or `rain_mm`."""
    found = re.fullmatch(rf"(.+?)[ _(\[]+({'|'.join(UNITS)})[)\]]?", name.lower())
    return (plain(found[1]), found[2]) if found else (name, "")


def as_in_the_fit(name: str, earlier: Covariates) -> str | None:
    """The fit's covariate of that name, or else of that name in another unit."""
    alike = (each for each in earlier.names if _stem_and_unit(each)[0] == _stem_and_unit(name)[0])
    return name if name in earlier.names else next(alike, None)


def in_the_unit_of(earlier: Column, column: Column, ledger: Ledger) -> Column:
    unit, wanted = (each.unit or _stem_and_unit(each.name)[1] for each in (column, earlier))
    column = replace(column, name=earlier.name)
    if unit == wanted or not {unit, wanted} <= set(UNITS):
        return column
    kind, factor, shift = UNITS[unit]
    wanted_kind, wanted_factor, wanted_shift = UNITS[wanted]
    if kind != wanted_kind:
        raise InputError(f"The fit has {earlier.name!r} in {wanted}, and this table in {unit}. Give the same quantity.")
    ledger.note(f"{earlier.name!r} is converted from {unit} to the fit's {wanted}.")
    return replace(column, value=(column.value + shift) * factor / wanted_factor - wanted_shift)
