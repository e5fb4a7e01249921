"""An interactive map in one HTML file. Bokeh draws and moves it; the scripts fill it from the data packed here."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from importlib.resources import files

import jinja2
import numpy as np
import pandas as pd
import shapely
from bokeh import models
from bokeh.embed import json_item
from bokeh.palettes import Cividis256
from bokeh.plotting import figure
from bokeh.resources import Resources

from bayeslgp.data.network import Network, are_points, stated_bearings
from bayeslgp.data.sides import local_headings, opposites
from bayeslgp.errors import InputError

# Roads are drawn as one path per shade, which keeps a whole city fluid.
SHADES = 11
SIMPLIFY_METRES = 3.0
EARTH_METRES = 6_378_137.0
TILES = "https://tile.openstreetmap.org/{Z}/{X}/{Y}.png"
# Speeds travel as whole tenths, and this stands for a gap.
GAP = 2**16 - 1
# Each kind of mark differs in shape as well as in colour.
MARKS = {
    "alert": {"marker": "square", "fill_color": "#B34700", "line_color": "white", "size": 18},
    "fault": {"marker": "square_x", "fill_color": "white", "line_color": "black", "size": 13},
    "worst": {"marker": "circle", "fill_color": "#222222", "line_color": "white", "size": 19},
    "place": {"marker": "circle", "fill_color": "#0072B2", "line_color": "white", "size": 20},
}
# So many of the worst roads are listed.
LISTED = 10
SCRIPTS = ("chart", "values", "geometry", "drawing", "panel", "controls")


@dataclass(frozen=True, kw_only=True)
class Mark:
    """A remark on one of the page's roads. Those with one `heading` share a pin, and a line beside the map.

    Attributes:
        label: What the pin says.
        brief: For a fault, the sensor's state in a short sentence.
        period: The only column of an estimate for which it holds.
    """

    road: int
    kind: str
    heading: str
    text: str
    label: str = ""
    brief: str = ""
    period: int | None = None


@dataclass(frozen=True, kw_only=True)
class View:
    """A way to colour the roads. The worst are drawn on top, and are listed if there is a heading, `worst`."""

    name: str
    title: str
    palette: Sequence[str]
    low: float
    high: float
    low_is_worse: bool
    worst: str = ""


@dataclass(frozen=True, kw_only=True)
class Series:
    """Speeds (roads, times) at `minutes` from the page's origin. `roads` are those that have them; None is all."""

    minutes: np.ndarray
    speed: np.ndarray
    roads: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True)
class Page:
    """The map of a network's `rows`.

    Attributes:
        unit: That of the series. If it or the `speed_unit` of the city is mph, the scale is in miles.
        series: Any of `mean`, `lower`, `upper`, `usual` and `readings`.
        views: Ways to colour the roads by a forecast; with none they are grey.
        lists: The heading of the list of each kind of mark.
        periods: For an estimate, what each column of the series is of. It then has `direct`, `readings` and `doubtful`
            in place of `usual`, and opens at `first_period`.
    """

    title: str
    subtitle: str
    network: Network
    rows: np.ndarray
    sensed: np.ndarray
    origin: pd.Timestamp
    unit: str | None
    speed_unit: str | None = None
    level: float = 0.9
    series: Mapping[str, Series] = field(default_factory=dict)
    views: Sequence[View] = ()
    marks: Sequence[Mark] = ()
    lists: Mapping[str, str] = field(default_factory=dict)

    periods: Sequence[str] | None = None
    first_period: int = 0

    def html(self, tiles: str | None = None) -> str:
        """`tiles` is the address of the background, if that is not to be OpenStreetMap's own."""
        if tiles and not all(part in tiles.lower() for part in ("{z}", "{x}", "{y}")):
            raise InputError(f"The address {tiles!r} names no tile. Write it like https://HOST/{{z}}/{{x}}/{{y}}.png.")
        facts: dict = {
            "views": list(map(asdict, self.views)),
            "marks": list(map(asdict, self.marks)),
            "lists": self.lists,
            "listed": LISTED,
            "miles": "mph" in (self.unit, self.speed_unit),
        }
        facts |= {"unit": self.unit or "", "level": f"{self.level:.0%}", "origin": self.origin.timestamp(), "gap": GAP}
        facts |= {"series": {name: _packed_series(each, self.periods is None) for name, each in self.series.items()}}
        facts |= {"periods": self.periods, "first": self.first_period, "tiles": tiles or "", "openStreetMap": TILES}
        data = json.dumps(facts | self._roads() | {"plot": json_item(_plot(), "map")}, separators=(",", ":"))
        own = files(__package__)
        return jinja2.Template(own.joinpath("map.html").read_text("utf-8"), autoescape=True).render(
            page=self,
            # Inside a script, only this character could end it.
            data=data.replace("<", "\\u003c"),
            bokeh=Resources("inline", components=["bokeh"], log_level="warn").render_js(),
            script="\n".join(own.joinpath("scripts", f"{name}.js").read_text("utf-8") for name in SCRIPTS),
        )

    def _roads(self) -> dict[str, object]:
        """In Web Mercator, as tiles are, and relative to a corner, so that single precision will do."""
        network = self.network
        geometry = self.network.geometry[self.rows]
        lon, lat = np.median(shapely.get_coordinates(geometry), axis=0)

        def mercator(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            x = lon + (x - lon + 180) % 360 - 180
            return EARTH_METRES * np.radians(x), EARTH_METRES * np.arcsinh(np.tan(np.radians(y.clip(-85, 85))))

        shrink = float(np.cos(np.radians(lat)))
        shapes = shapely.simplify(shapely.transform(geometry, mercator, interleaved=False), SIMPLIFY_METRES / shrink)
        vertices = shapely.get_coordinates(shapes)
        points = are_points(network)
        middles = shapes if points else shapely.line_interpolate_point(shapes, 0.5, normalized=True)
        corner = vertices.min(axis=0)
        heading = local_headings(network)
        # The last entry serves −1, which stands for no road.
        on_page = np.full(len(network) + 1, -1)
        on_page[self.rows] = np.arange(len(self.rows))
        name, names = pd.factorize(network.table.get("road", pd.Series("", network.segments)).iloc[self.rows])
        arrays = {
            "vertices": _packed(vertices - corner, "f4"),
            "middles": _packed(shapely.get_coordinates(middles) - corner, "f4"),
            "headings": _packed(np.round(100 * heading[self.rows]), "i1"),
            "signed": _packed(np.nan_to_num(stated_bearings(network)[self.rows] / 45, nan=-1), "i1"),
            "opposite": _packed(on_page[opposites(network, heading)[self.rows]], "i4"),
            "ends": _packed(np.cumsum(shapely.get_num_coordinates(shapes)), "i4"),
            "name": _packed(name, "i4"),
            "sensed": _packed(self.sensed, "i1"),
        }
        place = {
            "corner": corner.tolist(),
            "size": np.ptp(vertices, axis=0).tolist(),
            "shrink": shrink,
            "points": points,
        }
        return {"roads": arrays, "ids": list(network.segments[self.rows]), "names": list(names)} | place


def _packed(values: np.ndarray, kind: str) -> dict[str, str]:
    return {"kind": kind, "bytes": base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()}


def _packed_series(series: Series, in_tenths: bool) -> dict[str, object]:
    roads = None if series.roads is None else series.roads.tolist()
    if not in_tenths:
        return {"minutes": series.minutes.tolist(), "speed": _packed(series.speed, "f4"), "roads": roads}
    tenths = np.nan_to_num(np.round(10 * series.speed).clip(0, GAP - 1), nan=GAP)
    return {"minutes": series.minutes.tolist(), "speed": _packed(tenths, "u2"), "roads": roads}


def title_of(network: Network, segment: str) -> str:
    name = network.table["road"][segment] if "road" in network.table else ""
    return f"{name}, segment {segment}" if name else f"Segment {segment}"


def shades_of(palette: Sequence[str]) -> list[str]:
    return [palette[round(place)] for place in np.linspace(0, len(palette) - 1, SHADES)]


def diverging(shades: Sequence[str]) -> list[str]:
    """With grey in the middle, where white would vanish."""
    return ["#cfcfcf" if number == SHADES // 2 else each for number, each in enumerate(shades)]


def _plot() -> figure:
    def empty(*more: str) -> models.ColumnDataSource:
        return models.ColumnDataSource({name: [] for name in ("x", "y", *more)})

    plot = figure(tools="pan,wheel_zoom", active_scroll="wheel_zoom", sizing_mode="stretch_both", name="map")
    plot.x_range = models.Range1d(0, 1)
    plot.y_range = models.Range1d(0, 1)
    plot.axis.visible = plot.grid.visible = False
    plot.update(toolbar_location=None, lod_threshold=None, min_border=0, outline_line_color=None)
    plot.background_fill_color = "#f7f7f5"
    # It gets its address only when the reader asks for tiles.
    plot.add_tile(models.WMTSTileSource(url="", max_zoom=19), alpha=0.55, visible=False, name="tiles")
    plot.line("x", "y", source=empty(), color="#D55E00", alpha=0.55, line_cap="round", name="flagged")
    for number in range(SHADES):
        plot.line("x", "y", source=empty(), line_cap="round", name=f"shade {number}")
    plot.scatter("x", "y", source=empty(), fill_color="white", line_color="black", name="sensors")
    centred = {"text_align": "center", "text_baseline": "middle", "text_font_size": "11px"}
    halo = {"background_fill_color": "#f7f7f5", "background_fill_alpha": 0.7, "text_color": "#333333"}
    plot.text("x", "y", "text", angle="angle", source=empty("text", "angle"), name="names", **centred, **halo)
    for name, shade in (("halo", "#F0E442"), ("outline", "black")):
        plot.line("x", "y", source=empty(), color=shade, line_cap="round", name=name)
    plot.multi_line("x", "y", color="colour", source=empty("colour"), line_cap="round", name="selected")
    plot.line("x", "y", source=empty(), color="#222222", name="stems")
    arrow = centred | {"text": {"value": "→"}, "text_font_size": "34px", "text_font_style": "bold"}
    plot.text("x", "y", angle="angle", source=empty("angle"), name="arrow", **arrow)
    for kind, style in MARKS.items():
        plot.scatter("x", "y", source=empty(), name=kind, **style)
    plot.text(
        "x", "y", "text", source=empty("text"), name="labels", text_color="white", text_font_style="bold", **centred
    )
    return plot


def view_of(
    values: np.ndarray, name: str, title: str, palette: Sequence[str], low_is_worse: bool, worst: str = ""
) -> View:
    """On a scale that holds nearly all the `values`, and whose ends and middle are round numbers."""
    low, high = np.quantile(values, [0.02, 0.98])
    grain = 10 ** np.floor(np.log10(max(high - low, 1e-6) / 4))
    low = np.floor(low / grain) * grain
    high = low + 2 * grain * max(np.ceil((high - low) / grain / 2), 1)
    return View(
        name=name,
        title=title,
        palette=shades_of(palette),
        low=round(float(low), 9),
        high=round(float(high), 9),
        low_is_worse=low_is_worse,
        worst=worst,
    )


def view_of_uncertainty(width: np.ndarray, level: float, suffix: str) -> View:
    """`suffix` names the unit."""
    title = f"Width of the {level:.0%} interval{suffix}"
    return view_of(width, "Uncertainty", title, Cividis256[:225][::-1], False, "Least certain roads")
