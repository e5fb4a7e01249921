"""Finding a model by its name or in a file."""

import os
from dataclasses import dataclass
from pathlib import Path

from bayeslgp.arguments import PathLike
from bayeslgp.errors import InputError
from bayeslgp.models.base import DeclaredModel
from bayeslgp.models.baselines import Baseline
from bayeslgp.models.live.model import LiveModel
from bayeslgp.models.paper.model import Model
from bayeslgp.presets import local
from bayeslgp.presets.paper import link_and_time, with_side_information

type ModelLike = PathLike | Model | LiveModel | Baseline

PRESETS: dict[str, DeclaredModel] = {
    "live": LiveModel(),
    "local": Model(local.covariance, "nmf", stacked=True),
    "gp": Model(link_and_time, "none"),
    "gp+": Model(with_side_information, "none"),
    "lgp": Model(link_and_time, "nmf"),
    "lgp+": Model(with_side_information, "nmf"),
    "lgr": Model(link_and_time, "grid"),
    "lgr+": Model(with_side_information, "grid"),
    "last-value": Baseline("last-value"),
    "window-mean": Baseline("window-mean"),
}


@dataclass(frozen=True, kw_only=True)
class NamedModel:
    """`name` is as the user gave it. `preset` is None for a user's own declaration."""

    name: str
    model: DeclaredModel
    preset: str | None = None

    @property
    def structure(self) -> dict[str, str | bool | None]:
        """What a file can hold of the model itself."""
        plain = {key: value for key, value in vars(self.model).items() if not callable(value)}
        plain |= {key: repr(value) for key, value in plain.items() if isinstance(value, tuple)}
        return {"kind": type(self.model).__name__} | plain


def find_model(given: ModelLike) -> NamedModel:
    """From a preset's name, a declaration's path or a model itself."""
    if isinstance(given, Model | LiveModel | Baseline):
        preset = next((name for name, model in PRESETS.items() if model == given), None)
        return NamedModel(name=preset or "custom", model=given, preset=preset)
    if isinstance(given, str) and given in PRESETS:
        return NamedModel(name=given, model=PRESETS[given], preset=given)
    if isinstance(given, str | os.PathLike) and Path(given).is_file():
        return NamedModel(name=Path(given).name, model=_run_file(Path(given)))
    if (name := str(given).partition("@")[0]) in PRESETS:
        raise InputError(
            f"Presets have no versions, so there is no {given}. Drop the suffix to fit today's {name}, or install the "
            "release that had that version."
        )
    raise InputError(f"Unknown model {str(given)!r}. Choose from {', '.join(PRESETS)}, or give a declaration's path.")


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
