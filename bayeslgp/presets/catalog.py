"""Finding a model by its name or in a file."""

import os
from pathlib import Path
from typing import Any

from bayeslgp.errors import InputError
from bayeslgp.presets.models import Baseline, LiveModel, Model
from bayeslgp.presets.paper import link_and_time, with_side_information

type AnyModel = Model | LiveModel | Baseline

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


def find_model(given: Any) -> tuple[str, AnyModel]:
    """The name and model for a preset's name, a declaration's path or a model itself."""
    if isinstance(given, Model | LiveModel | Baseline):
        return next((name for name, model in PRESETS.items() if model == given), "custom"), given
    if isinstance(given, str) and given in PRESETS:
        return given, PRESETS[given]
    if isinstance(given, str | os.PathLike) and Path(given).is_file():
        return Path(given).name, _run_file(Path(given))
    raise InputError(f"Unknown model {str(given)!r}. Choose from {', '.join(PRESETS)}, or give a declaration's path.")


def _run_file(path: Path) -> Model | LiveModel:
    # Under a name that cannot be imported, its functions travel to workers whole.
    scope: dict[str, Any] = {"__name__": "bayeslgp_declaration", "__file__": str(path)}
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), scope)
    except Exception as error:
        raise InputError(f"{path} failed to run: {type(error).__name__}: {error}. Correct it and try again.") from error
    if not isinstance(scope.get("model"), Model | LiveModel):
        raise InputError(f"{path} declares no model. End it with `model = bayeslgp.Model(covariance)`.")
    return scope["model"]
