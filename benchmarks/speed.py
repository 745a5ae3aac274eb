"""Time the same forecasters on the same folds, here and at an earlier commit, one after the other on one worker.

    python benchmarks/speed.py COMMIT FILE [SEARCH OPTIONS]

The forecasters are the portfolio of that commit's default space.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pandas as pd
import yaml

ROOT = Path(__file__).resolve().parents[1]
# An installation that has been used has its kernels compiled.
COMPILE = """
import numpy as np
from wpf_models.decompose import build
for name in "vmd", "emd", "dwt":
    build({"name": name}).decompose(np.random.default_rng(0).normal(size=(2, 64)))
"""


def trials(source: Path, out: Path, *arguments: object) -> pd.DataFrame:
    command = [sys.executable, "-P", "-m", "search", "search", *arguments, "--out", out, "--quiet", "--workers", 1]
    command += ["--no-refit", "--max-members", 1]
    variables = os.environ | {"PYTHONPATH": str(source)}
    subprocess.run(list(map(str, command)), check=True, env=variables, stdout=subprocess.DEVNULL)
    return pd.read_csv(out / "leaderboard.csv", index_col="trial").sort_index()[["pipeline", "seconds", "score"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.run(["git", "archive", given.commit], cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "then", filter="data")
        space = folder / "then/spaces/presets/default.yaml"
        arguments = [
            *given.arguments,
            "--space",
            space,
            "--trials",
            len(yaml.safe_load(space.read_text())["portfolio"]),
        ]
        subprocess.run([sys.executable, "-c", COMPILE], cwd=folder / "then", check=True)
        then, now = (
            trials(source, folder / f"run {k}", *arguments) for k, source in enumerate((folder / "then", ROOT))
        )
    if list(then.pipeline) != list(now.pipeline):
        raise SystemExit("The two searches tried different forecasters.")
    table = then.join(now[["seconds", "score"]].add_suffix(" now")).assign(times=then.seconds / now.seconds)
    print(table.to_string(float_format="{:.4g}".format))
    print(
        f"{then.seconds.sum():.1f} s then and {now.seconds.sum():.1f} s now: "
        f"{then.seconds.sum() / now.seconds.sum():.2f} times as fast; the median one {table.times.median():.2f} times"
    )


if __name__ == "__main__":
    main()
