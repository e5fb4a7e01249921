"""Pickling a user's declaration whole, so that it reaches processes that cannot import it."""

import site
import sys
import sysconfig
import threading
from types import ModuleType

import cloudpickle

_LIBRARY_FOLDERS = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
# These may be installed from a checkout, and are still libraries that every worker has.
_LIBRARIES = {"bayeslgp", "numpy", "pandas", "pymc", "pymc_extras", "pytensor", "scipy"}
# cloudpickle keeps one list of modules for the whole process.
_LOCK = threading.Lock()


def dumps_by_value(thing: object) -> bytes:
    """Functions and classes from the user's own modules go as code, and those of installed libraries by name."""
    with _LOCK:
        already = cloudpickle.list_registry_pickle_by_value()
        own = [each for name, each in sys.modules.copy().items() if name not in already and _is_own(name, each)]
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(thing)
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)


def _is_own(name: str, module: object) -> bool:
    if type(module) is not ModuleType or name.partition(".")[0] in _LIBRARIES or module.__name__ != name:
        return False
    path = vars(module).get("__file__") or ""
    return path.endswith(".py") and not path.startswith(_LIBRARY_FOLDERS) and "site-packages" not in path
