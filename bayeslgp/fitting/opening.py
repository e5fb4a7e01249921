"""From a file to a fit: check it, migrate it if it is old, and match it with its declaration."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from cattrs.errors import ForbiddenExtraKeysError

from bayeslgp.arguments import PathLike
from bayeslgp.data.covariates import Covariates
from bayeslgp.data.faults.search import Search
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.fitting import file
from bayeslgp.fitting.feed import Feed
from bayeslgp.fitting.migration import upgraded
from bayeslgp.fitting.records import converter, unpack, unpack_cells, unpack_history, unpack_network
from bayeslgp.fitting.result import Fit
from bayeslgp.fitting.saving import About, Header
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.base import FittedModel
from bayeslgp.models.baselines import Baseline, FittedBaseline
from bayeslgp.models.live.fitted import FittedLive
from bayeslgp.models.live.forecast import LivePredictor
from bayeslgp.models.paper.fitted import FittedLocal
from bayeslgp.models.paper.forecaster import LocalState
from bayeslgp.models.problem import Problem
from bayeslgp.parallel import Executor

if TYPE_CHECKING:
    from bayeslgp.gp.declaring.declaration import Declaration
    from bayeslgp.models.catalog import ModelLike, NamedModel

# Each kind of fitted model, with the record that is its state.
KINDS: dict[str, tuple[type[FittedModel], type]] = {
    FittedBaseline.kind: (FittedBaseline, Baseline),
    FittedLocal.kind: (FittedLocal, LocalState),
    FittedLive.kind: (FittedLive, LivePredictor),
}


def load(path: PathLike, model: "ModelLike | None" = None) -> Fit:
    """Open a saved fit.

    Args:
        path: A file from `Fit.save`, of this release or an earlier one.
        model: The declaration again, if the fit was of your own. The file holds no code.

    Examples:
        >>> fit.save("city.nc")
        >>> lgp.load("city.nc").until
        Timestamp('2024-03-12 08:00:00')
    """
    saved = file.read(path := Path(path))
    try:
        fit = _fit_from(saved, path, model)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError, ForbiddenExtraKeysError) as error:
        if saved.format == 1:
            raise file.damaged(path) from None
        # The hash has held, so the part is one that this version has never heard of.
        raise InputError(
            f"{path} was saved by bayeslgp {saved.version}, with what this version lacks ({error}). Upgrade bayeslgp."
        ) from None
    fit.idata = saved.idata
    return fit


def _fit_from(saved: file.Saved, path: Path, given: "ModelLike | None") -> Fit:
    stated, records = upgraded(saved) if saved.format < file.FORMAT else (saved.about, _records(saved))
    header = converter.structure(stated, Header)

    def record[Record](name: str, kind: type[Record]) -> Record | None:
        return converter.structure(records[name], kind) if name in records else None

    history = replace(unpack_history(saved.own["history"]), covariates=record("covariates", Covariates))
    network = unpack_network(saved.own["network"])
    feed = Feed(
        problem=Problem(network=network, history=history, calendar=header.calendar, settings=header.settings),
        search=record("search", Search),
        withheld=unpack_history(saved.own["withheld"]) if "withheld" in saved.own else None,
        awaits_any=header.awaits_any,
        awaited=header.awaited,
    )
    about = header.fit
    named = None if given is None and about.preset else _named(path, about, given)
    earlier_cells = record("earlier_cells", dict[str, Trained])
    if "state" not in records:
        return Fit(about, feed, partial(_refitted, path, about, given, feed.problem), earlier_cells)
    kind, state = KINDS[header.kind]
    fitted = kind(
        problem=feed.problem,
        declarations=named.model.declarations if named else partial(_declarations_of, str(about.preset)),
        estimates=record("cells", dict[str, Trained]) or {},
        state=record("state", state),
        state_at_mode=record("state_at_mode", state),
        serving=header.serving,
    )
    is_the_same_preset = named is None or (named.preset and named.preset == about.preset)
    if not is_the_same_preset and not all(map(_has_its_fingerprint, fitted.cells.values())):
        raise _other_model(path)
    return Fit(about, feed, fitted, earlier_cells)


def _records(saved: file.Saved) -> dict[str, dict]:
    records = {name: unpack(data) for name, data in saved.own.items() if name.startswith(("cov", "search", "state"))}
    return records | {name: unpack_cells(data) for name, data in saved.own.items() if name.endswith("cells")}


def _named(path: Path, about: About, given: "ModelLike | None") -> "NamedModel":
    from bayeslgp.models.catalog import find_model

    if (given := given or about.preset) is None:
        raise InputError(
            f"{path} was fitted with your own declaration ({about.model}), and opening a fit never runs code. "
            "Name the declaration again with --model PATH, or load(..., model=...)."
        )
    named = find_model(given)
    if not about.structure.items() <= named.structure.items():
        raise _other_model(path)
    return named


def _declarations_of(preset: str) -> Mapping[str, "Declaration"]:
    from bayeslgp.models.catalog import find_model

    return find_model(preset).model.declarations()


def _has_its_fingerprint(trained: Trained) -> bool:
    """That is a cell's log posterior at its mode: a declaration's comments may change, but no kernel or prior."""
    graphs = trained.graphs
    mode = trained.mode
    if tuple(graphs.shapes) != trained.names or len(graphs.start(trained.cell)) != len(mode.theta):
        return False
    is_unfitted = not np.isfinite(mode.log_posterior)
    return is_unfitted or bool(np.isclose(trained.log_posterior_value()(mode.theta), mode.log_posterior, 1e-9, 1e-6))


def _refitted(path: Path, about: About, given: "ModelLike | None", problem: Problem) -> FittedModel:
    """Today's model, for a file whose state is of an earlier one."""
    from bayeslgp.fitting.build import by_its_method, by_map

    warnings.warn(
        f"{path} is of an earlier model, so today's is fitted to its readings and settings. Save it to keep that.",
        FitWarning,
        stacklevel=4,
    )
    executor = Executor(workers=None)
    return by_its_method(by_map(_named(path, about, given).model, problem, 6, executor), executor)


def _other_model(path: Path) -> InputError:
    return InputError(f"That model differs from the one that {path} was fitted with. Give the original, or fit again.")
