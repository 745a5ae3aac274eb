"""Time the decomposers beside their peers: one thread, 256-point windows of the demo's farm, the same settings.

    pip install -e '.[bench]'
    python benchmarks/decomposers.py

Exits 1 if a ratio is below its floor, and 2 if a peer is not installed.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import argparse  # noqa: E402
import importlib.util  # noqa: E402
import platform  # noqa: E402
import sys  # noqa: E402
import time  # noqa: E402
import warnings  # noqa: E402
from collections.abc import Callable  # noqa: E402
from dataclasses import dataclass  # noqa: E402
from importlib.metadata import version  # noqa: E402
from pathlib import Path  # noqa: E402

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from tests.wpf_models.decompose import plain  # noqa: E402
from wpf_models.arrays import Floats  # noqa: E402
from wpf_models.decompose import CEEMDAN, DWT, EMD, EWT, SSA, VMD, Decomposer, WaveletPackets  # noqa: E402

LENGTH = 256


@dataclass(frozen=True)
class Race:
    label: str
    ours: Decomposer
    peer: str
    run_peer: Callable[[Floats], object]
    floor: int
    share: float = 1.0  # of the windows; both sides get the same ones


def races() -> list[Race]:
    import emd
    import fast_vmdpy
    import PyEMD
    import vmdpy

    def peer_ceemdan(window: Floats) -> Floats:
        return PyEMD.CEEMDAN(trials=50, epsilon=0.2, parallel=False, seed=0).ceemdan(window, max_imf=5)

    settings = (2000.0, 0.0, 5, False, 1, 1e-7)  # alpha, tau, modes, DC, init, tol
    vmd, sifter = VMD(5, alpha=2000, tol=1e-7), PyEMD.EMD()
    return [
        Race("VMD, 5 modes", vmd, "vmdpy", lambda w: vmdpy.VMD(w, *settings), 150, 1 / 4),
        Race("VMD, 5 modes", vmd, "fast-vmdpy", lambda w: fast_vmdpy.VMD(w, *settings), 25, 1 / 4),
        Race("EMD, 5 modes", EMD(5), "EMD-signal", lambda w: sifter.emd(w, max_imf=5), 50, 1 / 2),
        Race("EMD, 5 modes", EMD(5), "emd", lambda w: emd.sift.sift(w, max_imfs=5), 20, 1 / 2),
        Race("CEEMDAN, 5 modes, 50 trials", CEEMDAN(5, 50, 0.2, 0), "EMD-signal", peer_ceemdan, 50, 1 / 64),
        Race("DWT, db4, 3 levels", DWT(3, "db4"), "PyWavelets loop", lambda w: plain.dwt(w, 3, "db4"), 5),
        Race("Packets, db4, 3 levels", WaveletPackets(3), "PyWavelets loop", lambda w: plain.packets(w, 3, "db4"), 5),
        Race("SSA, 5 modes, 32 lags", SSA(5, 32), "numpy loop", lambda w: plain.ssa(w, 5, 32), 5),
        Race("EWT, 5 modes", EWT(5), "numpy loop", lambda w: plain.ewt(w, 5), 5),
    ]


def farm_windows(count: int) -> Floats:
    power = pd.read_csv(ROOT / "search" / "demo_data" / "la_haute_borne_farm.csv")["power"].ffill().to_numpy()
    starts = np.linspace(0, len(power) - LENGTH, count).astype(int)
    return power[starts[:, None] + np.arange(LENGTH)]


def seconds_per_window(race: Race, windows: Floats, rounds: int) -> tuple[float, float]:
    """Ours and the peer's: the least processor time of `rounds` turns each, after a call that compiles and loads."""
    race.ours.decompose(windows[:1])
    race.run_peer(windows[0])
    ours, peer = [], []
    for _ in range(rounds):
        start = time.process_time()
        race.ours.decompose(windows)
        between = time.process_time()
        for window in windows:
            race.run_peer(window)
        ours.append(between - start)
        peer.append(time.process_time() - between)
    return min(ours) / len(windows), min(peer) / len(windows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--windows", type=int, default=256, help="slow peers get a share of them")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", help="run the rows whose label contains this")
    options = parser.parse_args()
    if min(options.windows, options.rounds) < 1:
        parser.error("--windows and --rounds must be at least 1")
    if missing := [name for name in ("emd", "fast_vmdpy") if importlib.util.find_spec(name) is None]:
        parser.error(f"{' and '.join(missing)} must be installed: pip install -e '.[bench]'")
    chosen = [race for race in races() if options.only.casefold() in race.label.casefold()]
    if not chosen:
        parser.error(f"no row's label contains {options.only!r}")
    warnings.filterwarnings("ignore", module="emd|PyEMD")

    packages = ("numpy", "numba", "PyWavelets", "vmdpy", "fast-vmdpy", "EMD-signal", "emd")
    print(
        f"{platform.machine()}, Python {platform.python_version()},", ", ".join(f"{p} {version(p)}" for p in packages)
    )
    print("\n| ours | ms a window | peer | ms a window | ratio | floor | met |\n" + "| --- " * 7 + "|")
    all_met = True
    for race in chosen:
        windows = farm_windows(max(1, round(options.windows * race.share)))
        ours, peer = seconds_per_window(race, windows, options.rounds)
        met = peer >= race.floor * ours
        all_met &= met
        cells = (race.label, f"{ours * 1e3:.3f}", race.peer, f"{peer * 1e3:.3f}", f"{peer / ours:.1f} ×")
        print(f"| {' | '.join(cells)} | {race.floor} × | {'yes' if met else 'NO'} |", flush=True)
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
