"""Geographic files, through GDAL."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
import shapely

from bayeslgp.errors import InputError
from bayeslgp.readers.columns import listing
from bayeslgp.readers.ledger import Ledger
from bayeslgp.writing.geopackage import is_a_result

if TYPE_CHECKING:
    import geopandas as gpd


def read_layer(
    source: str | bytes, layer: str | None, encoding: str | None, ledger: Ledger, where: str | None = None
) -> "gpd.GeoDataFrame":
    """With no `layer`, the only one, or the only one of lines. Results that were added to the file do not count."""
    import pyogrio

    try:
        with warnings.catch_warnings():
            # GDAL's remarks on measures and field types concern nothing that is used here.
            warnings.simplefilter("ignore")
            if layer is None and len(layers := pyogrio.list_layers(source)) > 1:
                inputs = [(name, kind) for name, kind in layers if not is_a_result(source, name)]
                roads = [name for name, kind in inputs if "Line" in str(kind) or len(inputs) == 1]
                if len(roads) != 1:
                    raise InputError(f"It has the layers {listing(list(layers[:, 0]))}. Choose one with --layer.")
                layer = roads[0]
                ledger.note(f"Read the layer {layer!r}.")
            frame = pyogrio.read_dataframe(source, layer=layer, encoding=encoding, where=where, on_invalid="ignore")
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"It is damaged or incomplete ({error}). Export it again, with all its parts.") from None
    if "geometry" in frame and len(frame):
        empty = (frame.geometry.isna() | frame.geometry.is_empty).mean()
        if empty > 0.5 or not (np.abs(shapely.get_coordinates(frame.geometry.to_numpy())) < 1e9).all():
            raise InputError(f"It is damaged: shapes are empty ({empty:.0%}) or impossibly far away. Export it again.")
    return frame
