"""A model as a folder in MLflow's format, with the code that it runs and a list of the libraries that it needs."""

import logging
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import wpf_models
from search.store.code import own_sources
from search.tracking import import_mlflow
from wpf_models import Fleet, Pipeline, mlflow_model
from wpf_models.errors import RunError, SettingError
from wpf_models.storage import dumps, modules_in
from wpf_models.storage.libraries import installed, libraries_of, versions

# What wpf_models imports for any forecast, beyond numpy, pandas and scipy.
_ALWAYS = ("numba", "pyarrow", "psutil", "threadpoolctl", "cloudpickle", "charset_normalizer")
_SERVER = ("mlflow-skinny", "fastapi", "uvicorn")
_NOT_COPIED = shutil.ignore_patterns("__pycache__", ".*")


def check_bundle_folder(folder: Path, force: bool) -> None:
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        if not (folder / "MLmodel").is_file():
            raise SettingError(f"{folder} exists and holds no MLflow model. Give --bundle a new or empty folder.")
        if not force:
            raise SettingError(f"{folder} holds a model. Give another --bundle, or --force to replace it.")


def _requirements(model: Pipeline | Fleet, modules: set[str]) -> list[str]:
    libraries = {*_ALWAYS, *libraries_of(model), *(module.partition(".")[0] for module in modules)}
    needed = versions(*libraries - {"wpf_models"}) | {name: installed(name) or "" for name in _SERVER}
    # torch 2.6+cpu is torch 2.6 to an index.
    pins = {name: version.partition("+")[0] for name, version in needed.items() if name not in ("wpf", "python")}
    return [f"{name}=={version}" if version else name for name, version in pins.items()]


def _copied_code(modules: set[str], scratch: Path) -> Iterator[str]:
    """Copy wpf_models, and the user's modules that are not installed."""
    scratch.mkdir()
    for source in (Path(wpf_models.__file__).parent, *own_sources(modules)):
        copy = scratch / source.name
        yield str(shutil.copytree(source, copy, ignore=_NOT_COPIED) if source.is_dir() else shutil.copy(source, copy))


def _signature(mlflow: Any) -> Any:
    """Only the parameters are declared: wpf reads the table itself, as it would a file."""
    kinds = {str: "string", bool: "boolean"}
    specs = [mlflow.types.ParamSpec(name, kinds[type(usual)], usual) for name, usual in mlflow_model.PARAMETERS.items()]
    return mlflow.models.ModelSignature(params=mlflow.types.ParamSchema(specs))


def write_bundle(model: Pipeline | Fleet, folder: Path, option: str = "--bundle") -> None:
    """Write the bundle beside `folder` and then move it there, so that a failure leaves an earlier one whole."""
    mlflow, modules = import_mlflow(option), modules_in(dumps(model)) | libraries_of(model)
    logging.getLogger("mlflow").setLevel(logging.ERROR)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder.parent) as name:
            scratch = Path(name)
            model.save(scratch / "model.pkl")
            mlflow.pyfunc.save_model(
                str(scratch / "new"),
                loader_module=mlflow_model.__name__,
                data_path=str(scratch / "model.pkl"),
                code_paths=list(_copied_code(modules, scratch / "code")),
                pip_requirements=_requirements(model, modules),
                signature=_signature(mlflow),
                metadata={key: model.info[key] for key in ("target", "leads", "step_seconds") if key in model.info},
            )
            if folder.exists():
                folder.rename(scratch / "old")
            (scratch / "new").rename(folder)
    except OSError as error:
        raise RunError(f"Cannot write the bundle {folder}: {error.strerror or error}.") from error
