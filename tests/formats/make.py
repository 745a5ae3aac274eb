"""Write the fixtures of the current format:  python -m tests.formats.make"""

import gzip
import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from spaces.build import build_config
from tests.spaces.test_full_space import END, covering_draws
from tests.support import inline_search, problem_of, windy
from wpf_models.forecaster.cache import ComponentCache
from wpf_models.forecaster.model import fit_sites
from wpf_models.forecaster.training import Training
from wpf_models.storage import FORMAT


def small(description):
    """The same kinds of part, with few weights."""
    sizes = {"hidden": 4, "landmarks": 12, "trees": 4, "max_rows": 60}
    if isinstance(description, list):
        return [small(item) for item in description]
    if isinstance(description, dict):
        return {key: sizes.get(key) or small(value) for key, value in description.items()}
    return description


def main():
    folder, frame = Path(__file__).parent / str(FORMAT), windy(440)
    folder.mkdir()
    frame.to_csv(folder / "wind.csv", index=False)
    issue = frame.time[::6].repeat(12).reset_index(drop=True)
    weather = pd.DataFrame({"issue_time": issue, "valid_time": issue + pd.to_timedelta(issue.index % 12, "h")})
    weather["ws"] = frame.set_index("time").nwp.reindex(weather.valid_time).fillna(7).to_numpy()
    weather.to_csv(folder / "weather.csv", index=False)
    long = pd.concat([frame.assign(site="a"), windy(440, seed=1).assign(site="b")])
    long.to_csv(folder / "long.csv", index=False)
    options = {"target": "power", "horizon": 2, "space": "quick"}
    with tempfile.TemporaryDirectory() as scratch:
        run = inline_search(frame, Path(scratch, "run"), past="wind", weather=weather, trials=4, **options)
        run.model.predict(frame, frame.time[430], weather=weather).to_csv(folder / "forecast.csv")
        fleet = inline_search(long, Path(scratch, "fleet"), id="site", trials=1, **options)
        fleet.model.predict(long).to_csv(folder / "fleet-forecast.csv")
        joint = inline_search(
            long, Path(scratch, "joint"), id="site", known="nwp", trials=6, joint=True, total=True, **options
        )
        joint.model.predict(long, frame.time[430]).to_csv(folder / "joint-forecast.csv")
        for report in Path(scratch).rglob("report.html"):
            report.unlink()
        shutil.make_archive(folder / "runs", "gztar", scratch)
    series = problem_of(frame, horizon=2, past="wind", known="nwp").series
    cache, origins = ComponentCache(series.filled), np.array([400, 420])
    members = [fit_sites(build_config(small(each)), [Training(series, END, cache)])[0] for each in covering_draws()]
    forecasts = [member.predict(series, origins, cache) for member in members]
    (folder / "members.pkl.gz").write_bytes(gzip.compress(pickle.dumps((series, origins, members, forecasts), 5)))


if __name__ == "__main__":
    main()
