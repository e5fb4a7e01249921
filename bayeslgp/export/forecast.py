"""Writing a forecast in the format that its file's extension names."""

from pathlib import Path

import pandas as pd

from bayeslgp.atomic import atomic_path, check_writable
from bayeslgp.data.network import positions
from bayeslgp.errors import InputError
from bayeslgp.safe_csv import write_csv
from bayeslgp.workflow.result import Fit

TABLE_FORMATS = (".csv", ".parquet")
FORMATS = (*TABLE_FORMATS, ".geojson", ".gpkg", ".html")


def check_forecast_path(path: str | Path) -> str:
    """Refuse an unknown format or an unwritable place, and return the extension."""
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"Cannot tell the format of {path}. End its name with one of {', '.join(FORMATS)}.")
    check_writable(path)
    return suffix


def write_forecast(forecast: pd.DataFrame, path: str | Path, fit: Fit | None = None, *, title: str = "") -> None:
    """Write a result of `Fit.predict` as `.csv` or `.parquet`, or with its `fit` as `.geojson`, `.gpkg` or `.html`.

    `title` heads the `.html` map, which is one file that needs no network.
    """
    suffix = check_forecast_path(path)
    if suffix == ".csv":
        return write_csv(forecast, path)
    with atomic_path(path) as scratch:
        if suffix == ".parquet":
            forecast.to_parquet(scratch, index=False)
        elif fit is None:
            raise InputError(f"{path} needs the roads' geometry. Pass the fit too.")
        elif suffix == ".html":
            from bayeslgp.export.webmap import map_page

            scratch.write_text(map_page(forecast, fit, title), encoding="utf-8")
        else:
            import geopandas as gpd

            geometry = fit.network.geometry[positions(fit.network, forecast["segment"])]
            gpd.GeoDataFrame(forecast, geometry=geometry, crs=4326).to_file(scratch, layer="forecast", index=False)
