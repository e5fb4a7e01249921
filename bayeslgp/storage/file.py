"""Writing and opening the file. docs/reference.md gives the layout."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from bayeslgp.arguments import PathLike
from bayeslgp.data.covariates import Covariates
from bayeslgp.data.window import Calendar
from bayeslgp.errors import InputError
from bayeslgp.faults.search import Search
from bayeslgp.forecasting.predictor import Learned
from bayeslgp.forecasting.problem import Problem
from bayeslgp.forecasting.settings import Settings
from bayeslgp.posterior.estimate import Estimate
from bayeslgp.storage.checksum import content_hash, manifest_of
from bayeslgp.storage.contents import About, Contents
from bayeslgp.storage.inputs import pack_history, pack_network, unpack_history, unpack_network
from bayeslgp.storage.netcdf import read_groups, read_root
from bayeslgp.storage.records import facts_of, from_facts, pack, unpack
from bayeslgp.version import __version__
from bayeslgp.writing.atomic import atomic_path

FORMAT = 3
# Files have had a hash since this format.
FIRST_HASHED = 2
GROUP = "/bayeslgp"

type Groups = dict[str, xr.Dataset]


@dataclass(frozen=True, kw_only=True)
class Header:
    """The root attribute `about`. `kind` names the state's class, and `cells` the groups `cell_0` onwards."""

    fit: About
    settings: Settings
    calendar: Calendar
    kind: str
    cells: tuple[str, ...]


def write(path: PathLike, contents: Contents, idata: xr.DataTree) -> None:
    problem = contents.problem
    groups = {node.path: node.to_dataset(inherit=False) for node in idata.descendants}
    own = {"network": pack_network(problem.network), "history": pack_history(problem.history)}
    own |= {name: pack(state) for name in ("state", "state_at_mode", "search") if (state := getattr(contents, name))}
    own |= {"withheld": pack_history(contents.withheld)} if contents.withheld else {}
    own |= {"covariates": pack(covariates)} if (covariates := problem.history._covariates) else {}
    own |= {f"cell_{number}": pack(each, Estimate) for number, each in enumerate(contents.cells.values())}
    groups |= {f"{GROUP}/{name}": data for name, data in own.items()}
    header = Header(
        fit=contents.about,
        settings=problem.settings,
        calendar=problem.calendar,
        kind=contents.state.kind,
        cells=tuple(contents.cells),
    )
    tree = xr.DataTree.from_dict(groups)
    about = json.dumps(facts_of(pack(header)))
    manifest = manifest_of(groups)
    tree.attrs = {"bayeslgp_format": FORMAT, "bayeslgp_version": __version__, "about": about}
    tree.attrs |= {"manifest": json.dumps(manifest), "sha256": content_hash(__version__ + about, groups, manifest)}
    # HDF5 takes the whole process down when a disk fills up, so it writes to memory.
    content = bytes(tree.to_netcdf(engine="h5netcdf"))
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def open_groups(path: Path) -> tuple[int, Groups]:
    """The file's format and every group, in memory. Refuses what is no fit, a later release's, or damaged."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give a fit saved by `bayeslgp fit`.")
    try:
        root, has_a_fit = read_root(path, GROUP)
        found = root.get("bayeslgp_format")
        groups = read_groups(path) if isinstance(found, int | np.integer) and found <= FORMAT else {}
    except Exception:
        # What HDF5 and its decoders raise on damage is not confined to any type.
        raise InputError(f"{path} is cut short, damaged or not netCDF. Copy it again, or fit again.") from None
    if not isinstance(found, int | np.integer):
        if has_a_fit:
            raise damaged(path)
        raise InputError(f"{path} is netCDF but not a saved fit. Give a file written by `bayeslgp fit`.")
    if found > FORMAT:
        raise InputError(
            f"{path} has format {found} and was saved by bayeslgp {root.get('bayeslgp_version')}. This version, "
            f"{__version__}, reads up to format {FORMAT}. Upgrade bayeslgp."
        )
    if found != 1 or "sha256" in root:
        _verify(path, groups, found)
    return int(found), groups


def read(path: Path, groups: Groups, kinds: Mapping[str, type[Learned]]) -> Contents:
    """`kinds` holds the classes of state by name."""
    root = groups["/"].attrs
    try:
        header = from_facts(json.loads(root["about"]), Header)
        stored = {name: groups.get(f"{GROUP}/{name}") for name in ("state", "state_at_mode")}
        states = {name: unpack(data, kinds[header.kind]) for name, data in stored.items() if data is not None}
        cells = {label: unpack(groups[f"{GROUP}/cell_{n}"], Estimate) for n, label in enumerate(header.cells)}
    except KeyError as error:
        # The hash has held, so the part is one that this version has never heard of.
        raise InputError(
            f"{path} was saved by bayeslgp {root['bayeslgp_version']} and uses {error}, which this version lacks. "
            "Upgrade bayeslgp."
        ) from None
    problem = read_problem(groups, header.calendar, header.settings)
    withheld = unpack_history(groups[name]) if (name := f"{GROUP}/withheld") in groups else None
    search = unpack(groups[name], Search) if (name := f"{GROUP}/search") in groups else None
    return Contents(about=header.fit, problem=problem, cells=cells, withheld=withheld, search=search, **states)


def read_problem(groups: Groups, calendar: Calendar, settings: Settings) -> Problem:
    network = unpack_network(groups[f"{GROUP}/network"])
    history = unpack_history(groups[f"{GROUP}/history"])
    if (name := f"{GROUP}/covariates") in groups:
        history = replace(history, _covariates=unpack(groups[name], Covariates))
    return Problem(network=network, history=history, calendar=calendar, settings=settings)


def arviz_groups(groups: Groups) -> xr.DataTree:
    kept = {name: data for name, data in groups.items() if name != "/" and not f"{name}/".startswith(f"{GROUP}/")}
    return xr.DataTree.from_dict(kept)


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged: its content is not what was saved. Copy it again, or fit again.")


def _verify(path: Path, groups: Groups, stated_format: int | np.integer) -> None:
    root = groups["/"].attrs
    try:
        found = content_hash(root["bayeslgp_version"] + root["about"], groups, json.loads(root["manifest"]))
    except (KeyError, ValueError, TypeError, AttributeError):
        raise damaged(path) from None
    if found != root.get("sha256") or stated_format < FIRST_HASHED:
        raise damaged(path)
