"""What runs on the head. It is sent along with every job as wpf_on_head.py, so it imports nothing of ours.

The Jobs server has no call that returns a file, but it streams any file below a node's log folder.
`python -m wpf_on_head FOLDER` zips FOLDER to there, says where, and removes the archive when it is stopped.
"""

import hashlib
import json
import signal
import sys
import tempfile
import time
import zipfile
from pathlib import Path

MARK = "wpf-parcel "
_KEPT_SECONDS = 3600  # for a client that never stops it


def _served_folder() -> tuple[str, Path]:
    """This node's id, and its folder that the server streams from."""
    import ray

    with ray.init("auto", log_to_driver=False):
        here = ray.get_runtime_context().get_node_id()
        socket = next(node["RayletSocketName"] for node in ray.nodes() if node["NodeID"] == here)
    return here, Path(socket).parents[1] / "logs"


def pack(folder: Path, archive: Path) -> str:
    """Returns the archive's SHA-256."""
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as bundle:
        for path in sorted(folder.rglob("*")):
            if not path.is_symlink():
                bundle.write(path, path.relative_to(folder))
    with archive.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def offer(folder: Path) -> None:
    if not folder.is_dir() or not any(folder.iterdir()):
        print(MARK + "null")
        return
    node, served = _served_folder()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with tempfile.TemporaryDirectory(prefix="wpf-parcel-", dir=served) as scratch:
        digest = pack(folder, Path(scratch, "run.zip"))
        facts = {"node": node, "file": f"{Path(scratch).name}/run.zip", "sha256": digest}
        print(MARK + json.dumps(facts), flush=True)
        time.sleep(_KEPT_SECONDS)


if __name__ == "__main__":
    offer(Path(sys.argv[1]))
