"""`bayeslgp inspect`. It does not import PyMC."""

import json
from collections.abc import Sequence
from typing import Annotated

import numpy as np
import pandas as pd

import bayeslgp as lgp
from bayeslgp.cli.inputs import COVARIATES, FILES, CovariateFiles, Files
from bayeslgp.cli.options import Json, NetworkFile, ReadingFiles, option, say
from bayeslgp.data.covariates import CovariateTable
from bayeslgp.data.network import Network, among, are_points
from bayeslgp.data.readings import Readings, clock, last_step
from bayeslgp.output import write_csv
from bayeslgp.readers.covariates.reading import described
from bayeslgp.report.files import PICTURES, check_format, save_figure


def inspect(
    network: NetworkFile,
    readings: ReadingFiles = (),
    /,
    *,
    as_json: Json = False,
    left_out: Annotated[
        str | None, option("Write each row that was left out, with its reason, to a .csv file.")
    ] = None,
    plot: Annotated[str | None, option("Draw the network, with its directions and sensors, in a picture.")] = None,
    files: Files = FILES,
    covariates: CovariateFiles = COVARIATES,
) -> None:
    for path, formats in ((left_out, (".csv",)), (plot, PICTURES)):
        if path:
            check_format(path, formats)
    roads, speeds = files.as_they_are(network, readings)
    facts = _network_facts(roads) | ({} if speeds is None else _reading_facts(speeds, roads))
    if table := covariates.table():
        table = described(table, roads, speeds)
        facts |= _covariate_facts(table, covariates.covariates)
    print(json.dumps(facts, indent=1) if as_json else "\n".join(_lines(facts)))
    if left_out:
        rows = pd.concat([each.left_out.astype(object) for each in (roads, speeds, table) if each is not None])
        write_csv(rows.reindex(columns=["file", "row", "reason", "segment", "time", "value"]), left_out)
        say(f"Wrote the {len(rows):,} rows that were left out to {left_out}.")
    if plot:
        save_figure(lgp.plots.directions(roads, speeds), plot)
        say(f"Drew the network in {plot}.")


def _network_facts(network: Network) -> dict:
    placed = "from_node" in network.table
    return {
        "segments": len(network),
        "nodes": len(np.unique(network.table[["from_node", "to_node"]])) if placed else 0,
        "geometry": "none" if not placed else "points" if are_points(network) else "lines",
        "length_km": round(float(network.table["length_m"].sum()) / 1000, 3) if "length_m" in network.table else None,
        "features": list(network.features),
        "network_file": network.source | {"notes": list(network.notes)},
    }


def _reading_facts(readings: Readings, network: Network) -> dict:
    # A row at a time, since the grid may fill most of the memory.
    per_segment, total = np.array(
        [((seen := row == row).sum(), row.sum(where=seen, dtype=float)) for row in readings.speed]
    ).T
    times = clock(readings, np.array([0, last_step(readings)]))
    sensed = (per_segment > 0) & among(readings.segments, network.segments)
    notes = [*readings.notes, *([] if sensed.any() else ["No id in the readings is in the network."])]
    return {
        "readings": int(per_segment.sum()),
        "sensed_segments": int(sensed.sum()),
        "interval_seconds": int(readings.interval.total_seconds()),
        "start": times[0].isoformat(),
        "end": times[-1].isoformat(),
        "timezone": None if readings.start.tz is None else str(readings.start.tz),
        "unit": readings.unit,
        "coverage": float(per_segment[per_segment > 0].mean() / readings.speed.shape[1]),
        "mean_speed": float(total.sum() / per_segment.sum()),
        "readings_file": readings.source | {"notes": notes},
    }


def _covariate_facts(covariates: CovariateTable, files: Sequence[str]) -> dict:
    rows = covariates.summary.reset_index()
    rows[["first", "last"]] = rows[["first", "last"]].map(str)
    return {
        "covariates": json.loads(rows.to_json(orient="records")),
        "covariates_file": {"file": ", ".join(files), "notes": list(covariates.notes)},
    }


def _covariate_lines(covariates: list[dict], account: dict) -> list[str]:
    lines = [f"Covariates: {account['file']}"]
    for each in covariates:
        where = f"on {each['segments']:,} segments" if each["segments"] else "everywhere"
        how = f"every {each['every']:g} min with {each['holes']:,} gaps" if each["every"] else "at uneven times"
        cover = "" if each["cover"] is None else f"; it covers {each['cover']:.1%} of the readings"
        lines.append(f"  {each['covariate']}: a {each['kind']}, {each['values']}, {where}")
        lines.append(f"    from {each['first']} to {each['last']}, {how}{cover}")
    return lines + [f"  {'note':<10}{note}" for note in account["notes"]]


def _lines(facts: dict) -> list[str]:
    length = "" if facts["length_km"] is None else f", {facts['length_km']:,.1f} km"
    lines = _file_lines(
        "Network",
        facts["network_file"],
        {
            "segments": f"{facts['segments']:,} ({facts['geometry']}), {facts['nodes']:,} nodes{length}",
            "CRS": facts["network_file"].get("crs", "none"),
            "features": ", ".join(facts["features"]) or "none",
        },
    )
    if "readings" in facts:
        layout = facts["readings_file"]["layout"]
        clock = facts["timezone"] or "as written"
        lines += _file_lines(
            "Readings",
            facts["readings_file"],
            {
                "readings": f"{facts['readings']:,} on {facts['sensed_segments']:,} segments, {layout} layout",
                "interval": f"{facts['interval_seconds']} s",
                "period": f"{facts['start']} to {facts['end']} ({clock})".replace("T", " ", 2),
                "coverage": f"{facts['coverage']:.1%} of those segments' steps",
                "speed": f"{facts['mean_speed']:.2f} on average, in {facts['unit'] or 'an unstated unit'}",
            },
        )
    if "covariates" in facts:
        lines += _covariate_lines(facts["covariates"], facts["covariates_file"])
    return lines


def _file_lines(kind: str, account: dict, summary: dict[str, str]) -> list[str]:
    rows = [*summary.items(), ("columns", ", ".join(f"{role} = {name!r}" for role, name in account["columns"].items()))]
    for each in account["dropped"]:
        more = ", ..." if each["count"] > len(each["first_rows"]) else ""
        rows.append(
            (
                "dropped",
                f"{each['count']:,} with {each['reason']} (row {', '.join(map(str, each['first_rows']))}{more})",
            )
        )
    rows += [("note", note) for note in account["notes"] if not note.startswith("Left out")]
    return [f"{kind}: {account['file']}", *(f"  {name:<10}{text}" for name, text in rows)]
