"""MLflow: a search's log, and a model in its format. It is an extra, so it is imported only on use."""

import os
from typing import Any

from wpf_models.errors import SettingError


def import_mlflow(option: str) -> Any:
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    try:
        import mlflow
    except ImportError as error:
        raise SettingError(
            f"{option} needs MLflow. Install the extra `mlflow` in wpf's clone: pip install '.[mlflow]'."
        ) from error
    return mlflow
