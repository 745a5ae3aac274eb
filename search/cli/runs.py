"""`wpf export` and `wpf report`: what can be made from a run folder."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wpf_models.errors import SettingError
from wpf_models.paths import local_path

RunPath = Annotated[Path, Argument(parser=local_path, metavar="RUN", help="A run folder.", show_default=False)]
Force = Annotated[bool, Option("--force", help="Replace the destination if it exists.")]


def check_model_destination(out: Path, force: bool) -> None:
    if out.is_dir():
        raise SettingError(f"--out {out} is a folder. Give a file, such as {out / 'model.pkl'}.")
    if out.exists() and not force:
        raise SettingError(f"{out} exists. Give another --out, or --force to replace it.")


def export(
    run: RunPath,
    out: Annotated[
        Path | None, Option(parser=local_path, metavar="FILE", help="The model file to write.", show_default=False)
    ] = None,
    trial: Annotated[int | None, Option(metavar="N", help="One trial of the leaderboard.")] = None,
    max_members: Annotated[int | None, Option(metavar="N", min=1, help="The best ensemble of at most N.")] = None,
    force: Force = False,
    bundle: Annotated[
        Path | None, Option(parser=local_path, metavar="DIR", help="The MLflow model to write, with its requirements.")
    ] = None,
) -> None:
    """Write a run's winner, one of its trials or a smaller ensemble as a model file or an MLflow model.

    Example: wpf export runs/farm --out small.pkl --max-members 2
    """
    from search.engine.export import export as build
    from search.store.folder import RunFolder
    from search.tracking import import_mlflow
    from search.tracking.bundle import check_bundle_folder, write_bundle

    if out is None and bundle is None:
        raise SettingError("Say what to write: a model file with --out, or an MLflow model with --bundle.")
    if out is not None:
        check_model_destination(out, force)
    if bundle is not None:
        check_bundle_folder(bundle, force)
        import_mlflow("--bundle")
    model = build(RunFolder(run), trial, max_members)
    if out is not None:
        model.save(out)
    if bundle is not None:
        write_bundle(model, bundle)
    held = [member["pipeline"] for member in model.info.get("members", [])] or [f"{len(model.info['sites'])} sites"]
    print(f"Wrote {' and '.join(str(path) for path in (out, bundle) if path)}: {'; '.join(held)}")


def report(run: RunPath) -> None:
    """Build a run's report.html again, also for a run that was interrupted.

    Example: wpf report runs/farm
    """
    from search.report import write_report

    print(write_report(run))
