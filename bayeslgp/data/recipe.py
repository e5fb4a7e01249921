"""How a set of readings was read, so that newer files can be read alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Self


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The options of `read_readings`, as they were given or as the data settled them.

    Attributes:
        time_column: A newer table that names its times otherwise is of another kind, and the recipe does not apply.
        matches: The segments that each sensor with a place of its own was matched to.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    recorded_in: str | None = None
    dayfirst: bool | None = None
    yearfirst: bool | None = None
    time_format: str | None = None
    zero_is_gap: bool | None = None
    unit: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    time_column: str | None = None
    matches: Mapping[str, list[str]] = field(default_factory=dict)

    @property
    def stated(self) -> dict:
        return {each.name: value for each in fields(self) if (value := getattr(self, each.name)) not in (None, {})}

    def over(self, earlier: Self) -> Self:
        """With whatever this leaves open as it was `earlier`."""
        return replace(replace(earlier, **self.stated), columns={**earlier.columns, **self.columns})
