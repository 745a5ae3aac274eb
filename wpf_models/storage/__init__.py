"""Model files. The outer pickle holds a format number, versions and the model's own pickle as bytes.

So the format is checked before any part of the model is looked up. `tagged` writes the inner pickle, and `legacy`
converts those of formats 1 and 2.
"""

import hashlib
import io
import pickle
from importlib import import_module
from typing import Any

from wpf_models.errors import ModelFileError
from wpf_models.objects import PYTHON, holds_code
from wpf_models.storage import legacy
from wpf_models.storage.libraries import installed, libraries_of, versions
from wpf_models.storage.tagged import PROTOCOL, dumps, rebuild
from wpf_models.version import VERSION

__all__ = [
    "FORMAT",
    "LIBRARIES",
    "PROTOCOL",
    "differences",
    "dumps",
    "envelope",
    "loads",
    "modules_in",
    "rebuild",
    "restore",
]

FORMAT = 3
LIBRARIES = ("numpy", "pandas", "scipy", "numba", "PyWavelets", "scikit-learn", "statsmodels")  # on every node


def loads(content: bytes, format_version: int) -> Any:
    """Load what `dumps` wrote, or what an earlier format pickled."""
    return legacy.loads(content) if format_version < 3 else pickle.loads(content)


def modules_in(content: bytes) -> set[str]:
    """Return the modules that loading the result of `dumps` imports, for classes or for a stored function's globals."""
    modules: set[str] = set()

    def imported(name: str) -> Any:
        modules.add(name)
        return import_module(name)

    class Recorder(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            modules.add(module)
            is_import = (module, name) == ("cloudpickle.cloudpickle", "subimport")
            return imported if is_import else super().find_class(module, name)

    Recorder(io.BytesIO(content)).load()
    return modules


def envelope(model: object) -> tuple[Any, ...]:
    content = dumps(model)
    libraries = [*libraries_of(model), *["cloudpickle"] * holds_code(content)]
    return restore, (FORMAT, versions(*libraries), hashlib.sha256(content).hexdigest(), content)


def restore(format_version: int, saved_with: dict[str, str], *rest: Any) -> Any:
    """Open a model. Every model file names this function, so its place and first two arguments must stay."""
    if format_version > FORMAT:
        raise ModelFileError(
            f"The model has format {format_version}, from wpf {saved_with.get('wpf')}, and this wpf {VERSION} reads "
            f"formats up to {FORMAT}. Upgrade wpf to {saved_with.get('wpf')} or later."
        )
    checksum, content = rest
    if hashlib.sha256(content).hexdigest() != checksum:
        raise ModelFileError("The model file is damaged: its checksum is wrong. Copy or export it again.")
    if holds_code(content) and not (python := saved_with["python"]).startswith(f"{PYTHON}."):
        raise ModelFileError(
            f"The model holds code from a notebook or a script for Python {python}, and this is {PYTHON}. Use that "
            "version, or move the code to a module and search again."
        )
    try:
        model = legacy.load_model(content) if format_version < 3 else pickle.loads(content)
    except ModelFileError as error:
        raise ModelFileError(f"{error} {differences(saved_with)}") from error
    except (ImportError, AttributeError) as error:
        raise ModelFileError(f"The model needs code that is not here: {error}. {differences(saved_with)}") from error
    for each in (model, *getattr(model, "sites", {}).values()):
        each.info |= {"format": format_version, "versions": saved_with}
    return model


def differences(saved_with: dict[str, str]) -> str:
    changed = [
        f"{name} {saved} (here {installed(name) or 'absent'})"
        for name, saved in saved_with.items()
        if saved != installed(name)
    ]
    if not changed:
        return "The libraries have the versions that it was saved with, so check any learner of your own."
    return f"It was saved with {', '.join(changed)}. Install those versions, or search again."
