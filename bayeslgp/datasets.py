"""Real data in one line. Files are downloaded once, checked against their SHA-256, and kept."""

import os
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from bayeslgp.arguments import PathLike
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings
from bayeslgp.errors import InputError
from bayeslgp.readers.network import read_network
from bayeslgp.readers.readings import read_readings

__all__ = ["los_angeles"]

_HOST = "https://raw.githubusercontent.com"
_CREDIT = (
    "Los Angeles freeway detectors (METR-LA), 1 to 7 March 2012, with gaps interpolated by their publisher. Speeds: "
    "github.com/lehaifeng/T-GCN. Places: github.com/liyaguang/DCRNN. Roads: github.com/SuminHan/Traffic-UAGCRNTF."
)


@dataclass(frozen=True, kw_only=True)
class _Published:
    """`path` is the repository, the commit and the file."""

    path: str
    sha256: str


_LOS_ANGELES = (
    _Published(
        path="lehaifeng/T-GCN/219a2346f5bf68d54d91a948e7a41a08f9edc46b/data/los_speed.csv",
        sha256="7b732d86ae32b2930595becba28aff39dacbfb2197e250fc0332e1744ce2cbf4",
    ),
    _Published(
        path="liyaguang/DCRNN/602afd9d767d3aa1c9b3eac51710d6aeee12c227/data/sensor_graph/graph_sensor_locations.csv",
        sha256="eb8ea96e07358b45d0e4ba3b89c2673fa20c54af50150249e627389e749ade6f",
    ),
    _Published(
        path="SuminHan/Traffic-UAGCRNTF/184b78a2ec62627755c0059bcd442ae690be25d1/dataset/"
        "corrected-metr-la-sensorid-osm-path-uv.csv",
        sha256="2eb7707369461bfc40c146a0265db474bddd3278d2300fb787d4972b4d29bd3e",
    ),
)


def los_angeles(folder: PathLike | None = None) -> tuple[Network, Readings]:
    """207 freeway detectors, every 5 minutes from 1 to 7 March 2012, in mph. Prints the credit.

    Args:
        folder: Where the three files, 4 MB in all, are kept. By default `BAYESLGP_CACHE`, or else the user's cache.

    Examples:
        >>> network, readings = lgp.datasets.los_angeles()  # doctest: +SKIP
    """
    speeds, places, roads = (pd.read_csv(path) for path in _fetch(_LOS_ANGELES, folder))
    print(_CREDIT, file=sys.stderr)
    carriageway = places["sensor_id"].map(roads.set_index("sid")["fwy"]).str.rsplit("-", n=1, expand=True)
    network = read_network(places.drop(columns="index").assign(road=carriageway[0], direction=carriageway[1]))
    # The published speeds are means written to eight decimals, of which three say anything.
    readings = read_readings(speeds.round(3), network, start="2012-03-01 00:00", interval="5min", unit="mph")
    return network, replace(readings, notes=(*readings.notes, _CREDIT))


def _fetch(files: tuple[_Published, ...], given: PathLike | None) -> list[Path]:
    import pooch

    folder = Path(given or os.environ.get("BAYESLGP_CACHE") or pooch.os_cache("bayeslgp")).expanduser()
    addresses = {Path(each.path).name: f"{_HOST}/{each.path}" for each in files}
    store = pooch.create(folder, "", registry={Path(each.path).name: each.sha256 for each in files}, urls=addresses)
    remedy = f"Download {', '.join(addresses.values())} another way, and put them in {folder}."
    try:
        return [Path(store.fetch(name)) for name in addresses]
    except OSError as error:
        raise InputError(f"Cannot get the data ({type(error).__name__}), or there is no network. {remedy}") from None
    except ValueError:
        raise InputError(f"A download was not the published file: its SHA-256 differs. {remedy}") from None
