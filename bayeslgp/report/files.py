"""Writing a result in the format that its file's extension names."""

import io
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayeslgp.arguments import PathLike
from bayeslgp.data.geopackage import write_layer
from bayeslgp.data.network import Network, positions, require_places
from bayeslgp.data.readings import ReadingsLike
from bayeslgp.errors import InputError
from bayeslgp.output import atomic_path, check_writable, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeslgp.fitting.result import Fit
    from bayeslgp.report.page import Page

TABLE_FORMATS = (".csv", ".parquet")
FORMATS = (*TABLE_FORMATS, ".geojson", ".gpkg", ".html")
PICTURES = (".png", ".svg", ".pdf")


def check_format(path: PathLike, formats: Sequence[str] = FORMATS) -> str:
    """Refuse an unknown format or an unwritable place, and return the extension."""
    suffix = Path(path).suffix.lower()
    if suffix not in formats:
        raise InputError(f"Cannot tell the format of {path}. End its name with one of {', '.join(formats)}.")
    check_writable(path)
    return suffix


def write_forecast(
    forecast: pd.DataFrame,
    path: PathLike,
    fit: "Fit | None" = None,
    *,
    title: str = "",
    readings: ReadingsLike | None = None,
    tiles: str | None = None,
) -> None:
    """Write a forecast as `.csv`, `.parquet`, `.geojson` or `.gpkg`, or as an `.html` map that needs no network.

    Args:
        forecast: A result of `Fit.predict`.
        path: The file. Its extension chooses the format.
        fit: The fit that made the forecast. Every format with geometry needs it.
        title: The heading of a map.
        readings: Any newer readings that the forecast came from. A map then shows them, with alerts and faults.
        tiles: The address of a background that the map's reader may turn on, like `https://HOST/{z}/{x}/{y}.png`.

    Examples:
        >>> lgp.write_forecast(fit.predict(), "forecast.html", fit)
    """

    def page() -> "Page":
        from bayeslgp.report.maps import forecast_map

        assert fit
        return forecast_map(forecast, fit, readings, title)

    write_table(forecast, path, fit.network if fit else None, page, layer="forecast", tiles=tiles)


def write_table(
    table: pd.DataFrame,
    path: PathLike,
    network: Network | None,
    page: Callable[[], "Page"],
    layer: str,
    tiles: str | None = None,
) -> None:
    """Of any table with a `segment` column."""
    if (suffix := check_format(path)) in TABLE_FORMATS:
        return write_pieces([table], path)
    if network is None:
        raise InputError(f"{path} needs the roads' geometry. Pass the fit too.")
    require_places(network, f"a {suffix} file")
    if suffix == ".html":
        with atomic_path(path) as scratch:
            scratch.write_text(page().html(tiles), encoding="utf-8")
        return
    import geopandas as gpd

    geometry = network.geometry[positions(network, table["segment"]) if len(table) else []]
    frame = gpd.GeoDataFrame(table, geometry=geometry, crs=4326)
    if suffix == ".gpkg":
        return write_layer(frame, Path(path), layer)
    # GDAL may not notice that a disk is full, so it writes to memory.
    frame.to_file(content := io.BytesIO(), driver="GeoJSON", layer=layer, index=False)
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.getvalue())


def write_pieces(pieces: Iterable[pd.DataFrame], path: PathLike) -> None:
    """One `.csv` or `.parquet` table from its pieces, only one of which is in memory at a time."""
    if check_format(path, TABLE_FORMATS) == ".csv":
        return write_csv(pieces, path)
    import pyarrow as pa
    import pyarrow.parquet as parquet

    tables = (pa.Table.from_pandas(piece, preserve_index=False) for piece in pieces)
    first = next(tables)
    with atomic_path(path) as scratch, parquet.ParquetWriter(scratch, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def save_figure(figure: "Figure", path: PathLike) -> None:
    import matplotlib.pyplot as plt

    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=130)
    plt.close(figure)
