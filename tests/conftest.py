import os

# Two test processes share the machine, and results must not depend on a thread count.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

from pathlib import Path  # noqa: E402

import pandas as pd  # noqa: E402
import pytest  # noqa: E402


@pytest.fixture(scope="session")
def farm_file():
    return Path(__file__).parents[1] / "search" / "demo_data" / "la_haute_borne_farm.csv"


@pytest.fixture(scope="session")
def farm(farm_file):
    """The demo's data, shared by all tests: copy it before changing it."""
    return pd.read_csv(farm_file, parse_dates=["time"])
