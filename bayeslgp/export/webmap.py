"""The forecast as an interactive map in one HTML file, built on Bokeh."""

from collections.abc import Sequence
from html import escape
from importlib.resources import files

import numpy as np
import pandas as pd
import shapely
from bokeh import events, models
from bokeh.embed import file_html
from bokeh.layouts import column, row
from bokeh.palettes import Cividis256, PuOr, Viridis256
from bokeh.plotting import figure
from bokeh.resources import INLINE

from bayeslgp.data.network import are_points, headings, positions, to_metres
from bayeslgp.workflow.result import Fit, behind

# Roads are drawn as one path per shade, which keeps a whole city fluid.
SHADES = 11
SIMPLIFY_METRES = 3.0


def map_page(forecast: pd.DataFrame, fit: Fit, title: str) -> str:
    ids = pd.Index(forecast["segment"].unique())
    rows, network = positions(fit.network, ids), fit.network
    times = forecast.groupby("horizon")["time"].first()
    grids = forecast.pivot(index="segment", columns="horizon", values=["mean", "lower", "upper"]).loc[ids]
    mean, lower, upper = (grids[name].to_numpy(dtype=np.float32).T for name in ("mean", "lower", "upper"))
    relative = (100 * mean / np.maximum(_usual(fit, pd.DatetimeIndex(times))[:, rows], 0.1)).astype(np.float32)
    unit, level = forecast.attrs.get("unit") or "", f"{forecast.attrs.get('level', 0.9):.0%}"
    suffix = f" ({unit})" if unit else ""
    reach = float(np.clip(np.quantile(np.abs(relative - 100), 0.995), 5, 50))
    views = [
        _view("Speed", f"speed{suffix}", Viridis256[:240], mean),
        _view("Uncertainty", f"width of the {level} interval{suffix}", Cividis256[:235][::-1], upper - lower),
        _view(
            "Relative to usual", "% of the usual speed", _diverging(), np.array([100 - reach] * 2 + [100 + reach] * 2)
        ),
    ]

    shapes = shapely.simplify(to_metres(network.geometry[rows], network.geometry), SIMPLIFY_METRES)
    vertices, counts = shapely.get_coordinates(shapes).astype(np.float32), shapely.get_num_coordinates(shapes)
    heading = headings(network)[rows].astype(np.float32)
    sensed = forecast.groupby("segment")["sensed"].first()[ids].to_numpy(dtype=np.uint8)
    points = are_points(network)
    middles = shapes if points else shapely.line_interpolate_point(shapes, 0.5, normalized=True)
    centres = shapely.get_coordinates(middles).astype(np.float32)
    names = network.table.get("road", pd.Series("", network.segments)).iloc[rows]
    data = {
        "vertices": _source(x=vertices[:, 0], y=vertices[:, 1]),
        "roads": _source(
            end=np.cumsum(counts).astype(np.int32), id=list(ids), name=list(names), sensed=sensed,
            east=heading[:, 0], north=heading[:, 1], x=centres[:, 0], y=centres[:, 1],
        ),
        "values": _source(mean=mean.ravel(), lower=lower.ravel(), upper=upper.ravel(), relative=relative.ravel()),
    }  # fmt: skip

    low, high = vertices.min(axis=0).astype(float), vertices.max(axis=0).astype(float)
    plot = figure(tools="pan,wheel_zoom,save", active_scroll="wheel_zoom", sizing_mode="stretch_both", name="map")
    plot.x_range, plot.y_range = (models.Range1d(a - 200, b + 200) for a, b in zip(low, high))
    plot.axis.visible = plot.grid.visible = False
    plot.toolbar.logo, plot.lod_threshold = None, None
    highlight = plot.line(
        "x", "y", source=_source(x=[], y=[]), color="#D55E00", line_width=14, alpha=0.5, line_cap="round"
    )
    shades = [
        plot.line("x", "y", source=_source(x=[], y=[]), color=shade, line_cap="round", name=f"shade {number}")
        for number, shade in enumerate(views[0]["palette"])
    ]
    dots = plot.scatter("x", "y", source=_source(x=[], y=[]), fill_color="white", line_color="black", name="sensors")
    mapper = models.LinearColorMapper(palette=views[0]["palette"], low=views[0]["low"], high=views[0]["high"])
    bar = models.ColorBar(color_mapper=mapper, title=views[0]["title"], width=14, title_text_font_style="normal")
    plot.add_layout(bar, "right")

    labels = list(times.dt.strftime("%a %d %b %Y, %H:%M"))
    view = models.RadioButtonGroup(labels=[each["name"] for each in views], active=0, name="view")
    step = models.Slider(start=0, end=max(len(times) - 1, 1), value=0, step=1, title=labels[0], show_value=False)
    step.update(name="step", disabled=len(times) == 1, width=280)
    marks = models.CheckboxGroup(labels=["Mark sensors (○)"], active=[0], align="center")
    text = {"render_as_text": True, "disable_math": True, "sizing_mode": "stretch_width"}
    readout = models.Div(text="Point at a road for its forecast. Scroll to zoom.", name="readout", height=22, **text)
    heading_text = title or f"Speed forecast by {fit.model}"
    headline = models.Div(text=heading_text, styles={"font-size": "18px", "font-weight": "600"}, **text)

    parts = {"plot": plot, "shades": shades, "dots": dots, "highlight": highlight, "mapper": mapper, "bar": bar}
    parts |= {"view": view, "step": step, "marks": marks, "readout": readout}
    facts = {"views": views, "labels": labels, "unit": unit, "level": level, "points": points}
    facts["bounds"] = [*low.tolist(), *high.tolist()]
    script = models.CustomJS(
        args=data | parts | facts, code=files(__package__).joinpath("webmap.js").read_text("utf-8")
    )
    for model, name in (
        (view, "active"),
        (step, "value"),
        (marks, "active"),
        (plot, "inner_width"),
        (plot, "inner_height"),
    ):
        model.js_on_change(name, script)
    for event in (events.RangesUpdate, events.MouseMove, events.Tap):
        plot.js_on_event(event, script)
    page = column(headline, row(view, step, marks), readout, plot, sizing_mode="stretch_both")
    return file_html(page, INLINE, escape(heading_text))


def _usual(fit: Fit, times: pd.DatetimeIndex) -> np.ndarray:
    """(times, segments) speeds of an ordinary day."""
    usual, weekend = np.zeros((len(times), len(fit.network))), behind(fit).problem.calendar.day_type(times)
    for kind in np.unique(weekend):
        profile = fit.predict_profile(list(times[weekend == kind].strftime("%H:%M")), weekend=bool(kind))
        usual[weekend == kind] = profile["mean"].to_numpy().reshape(len(fit.network), -1).T
    return usual


def _diverging() -> list[str]:
    """Orange for slow and purple for fast, with grey between, where white would vanish."""
    shades = list(PuOr[SHADES][::-1])
    shades[SHADES // 2] = "#cfcfcf"
    return shades


def _view(name: str, title: str, palette: Sequence[str], values: np.ndarray) -> dict:
    low, high = (float(value) for value in np.quantile(values, [0.01, 0.99]))
    shades = [palette[round(place)] for place in np.linspace(0, len(palette) - 1, SHADES)]
    return {"name": name, "title": title, "palette": shades, "low": low, "high": max(high, low + 1.0)}


def _source(**columns: np.ndarray | list) -> models.ColumnDataSource:
    return models.ColumnDataSource(columns)
