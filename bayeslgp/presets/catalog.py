"""Finding a model by its name or in a file."""

import os
from dataclasses import dataclass
from pathlib import Path

from bayeslgp.arguments import PathLike
from bayeslgp.errors import InputError
from bayeslgp.live.model import LiveModel
from bayeslgp.live.tuning import Tuning
from bayeslgp.paper.covariances import link_and_time, with_side_information
from bayeslgp.paper.model import Baseline, Model

type AnyModel = Model | LiveModel | Baseline
type ModelLike = PathLike | AnyModel

PRESETS: dict[str, AnyModel] = {
    "live": LiveModel(),
    "gp": Model(link_and_time, "none"),
    "gp+": Model(with_side_information, "none"),
    "lgp": Model(link_and_time, "nmf"),
    "lgp+": Model(with_side_information, "nmf"),
    "lgr": Model(link_and_time, "grid"),
    "lgr+": Model(with_side_information, "grid"),
    "last-value": Baseline("last-value"),
    "window-mean": Baseline("window-mean"),
}
NEWEST_VERSION = {LiveModel: 3, Model: 2, Baseline: 1}


@dataclass(frozen=True, kw_only=True)
class NamedModel:
    """`name` is as the user gave it. `preset` has its version, as in `live@2`, and is None for a declaration.

    `tuning` replaces that of the newest `live`. It is for the script that varies it, and no part of the interface.
    """

    name: str
    model: AnyModel
    version: int
    preset: str | None = None
    tuning: Tuning | None = None

    @property
    def structure(self) -> dict[str, str | bool | None]:
        """What a file can hold of the model itself."""
        plain = {key: value for key, value in vars(self.model).items() if not callable(value)}
        plain |= {key: repr(value) for key, value in plain.items() if isinstance(value, tuple)}
        return {"kind": type(self.model).__name__} | plain


def find_model(given: ModelLike | NamedModel) -> NamedModel:
    """From a preset's name, with or without a version, a declaration's path or a model itself."""
    if isinstance(given, NamedModel):
        return given
    if isinstance(given, Model | LiveModel | Baseline):
        preset = next((name for name, model in PRESETS.items() if model == given), None)
        return find_model(preset) if preset else _declared("custom", given)
    if isinstance(given, str) and (name := given.partition("@")[0]) in PRESETS and not given.endswith(".py"):
        versions = [f"{name}@{number + 1}" for number in range(NEWEST_VERSION[type(PRESETS[name])])]
        if (preset := versions[-1] if given == name else given) not in versions:
            raise InputError(f"There is no {given} in this release. Choose from {', '.join(versions)}, or upgrade.")
        return NamedModel(name=given, model=PRESETS[name], version=versions.index(preset) + 1, preset=preset)
    if isinstance(given, str | os.PathLike) and Path(given).is_file():
        return _declared(Path(given).name, _run_file(Path(given)))
    raise InputError(f"Unknown model {str(given)!r}. Choose from {', '.join(PRESETS)}, or give a declaration's path.")


def _declared(name: str, model: AnyModel) -> NamedModel:
    return NamedModel(name=name, model=model, version=NEWEST_VERSION[type(model)])


def _run_file(path: Path) -> Model | LiveModel:
    # Under a name that cannot be imported, its functions travel to workers whole.
    scope: dict[str, object] = {"__name__": "bayeslgp_declaration", "__file__": str(path)}
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), scope)
    except Exception as error:
        raise InputError(f"{path} failed to run: {type(error).__name__}: {error}. Correct it and try again.") from error
    if not isinstance(model := scope.get("model"), Model | LiveModel):
        raise InputError(f"{path} declares no model. End it with `model = bayeslgp.Model(covariance)`.")
    return model
