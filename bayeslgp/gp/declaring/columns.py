"""A network as the named numeric columns that kernels act on."""

import numpy as np
import pandas as pd

from bayeslgp.data.network import ENDPOINTS, Network, carriageways, headings, midpoints

TIME_COLUMNS = ("minute", "clock_x", "clock_y", "weekend", "half")
GROUPS = {
    "from": ("from_x", "from_y"),
    "to": ("to_x", "to_y"),
    "link": ("from_x", "from_y", "to_x", "to_y"),
    "midpoint": ("x", "y"),
    "heading": ("heading_x", "heading_y"),
    "clock": ("clock_x", "clock_y"),
    "degree": ("from_degree", "to_degree"),
    "log_degree": ("log_from_degree", "log_to_degree"),
}


def columns_of(network: Network) -> tuple[dict[str, np.ndarray], dict[str, float], list[str]]:
    """The columns, (segments,) each; the sd of each numeric side feature; and the names of the categorical ones."""
    table = network.table
    centre = midpoints(network)
    tail = table["from_node"].to_numpy()
    head = table["to_node"].to_numpy()
    heading = headings(network)
    columns = {"segment": np.arange(len(table)), "block": np.zeros(len(table))}
    columns |= {name: table[name].to_numpy() for name in ENDPOINTS}
    columns |= {"x": centre[:, 0], "y": centre[:, 1], "heading_x": heading[:, 0], "heading_y": heading[:, 1]}
    columns |= {"from_node": tail, "to_node": head}
    columns["street"] = pd.factorize(np.minimum(tail, head) * (2 * len(table)) + np.maximum(tail, head))[0]
    columns["carriageway"] = carriageways(network)

    numbers = {}
    categories = []
    for feature in network.features:
        names = GROUPS["degree"] if feature == "degree" else (feature,)
        if not pd.api.types.is_numeric_dtype(table[names[0]]):
            columns[feature] = pd.factorize(table[feature], sort=True)[0]
            categories.append(feature)
            continue
        for name in names:
            values = table[name].fillna(table[name].median()).to_numpy(dtype=float)
            columns[name] = values
            columns[f"log_{name}"] = _standard_log(values)
        numbers[feature] = float(table[names[0]].sort_values().std(ddof=0))

    return columns, numbers, categories


def _standard_log(values: np.ndarray) -> np.ndarray:
    """Standard scores of the logarithm, offset to bear zeros; of the values themselves if any is negative."""
    if values.min() >= 0 and values.max() > 0:
        values = np.log(values + 0.05 * np.median(values[values > 0]))
    # Sorted sums have the same last digit in any order of the rows.
    ordered = np.sort(values)
    return (values - ordered.mean()) / max(ordered.std(), 1e-12)
