"""A job's folder, sent home through job logs: the Jobs API has no other way down.

On the cluster, `python -m cluster.parcel FOLDER TICKET PART` prints one part of the zipped folder.
"""

import base64
import hashlib
import json
import math
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path, PurePosixPath

from cluster.errors import ClusterError, ClusterFailure

PART_BYTES = 48 * 2**20
_MARK = "wpf-parcel "


def pack(folder: Path, ticket: str, part: int, part_bytes: int = PART_BYTES) -> str:
    """The line that carries one part. Part 0 makes the archive, and the last removes it."""
    if not folder.is_dir() or not any(folder.iterdir()):
        return _MARK + json.dumps({"parts": 0})
    archive = folder.with_name(f".{folder.name}-{ticket}.zip")
    if part == 0:
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as bundle:
            for path in sorted(folder.rglob("*")):
                if not path.is_symlink():
                    bundle.write(path, path.relative_to(folder))
    parts = math.ceil(archive.stat().st_size / part_bytes)
    with archive.open("rb") as stream:
        stream.seek(part * part_bytes)
        content = stream.read(part_bytes)
    if part == parts - 1:
        archive.unlink()
    digest = hashlib.sha256(content).hexdigest()
    return _MARK + json.dumps({"parts": parts, "sha256": digest, "content": base64.b64encode(content).decode()})


def read(log: str) -> tuple[int, bytes]:
    """The number of parts, 0 if there is no folder, and the part that `log` carries."""
    try:
        record = json.loads(next(line for line in log.splitlines() if line.startswith(_MARK)).removeprefix(_MARK))
        content = base64.b64decode(record.get("content", ""))
        if not record["parts"] or hashlib.sha256(content).hexdigest() == record["sha256"]:
            return int(record["parts"]), content
    except (StopIteration, ValueError, KeyError):
        pass
    raise ClusterFailure("The job's folder arrived damaged. It is still on the cluster: fetch it again.")


def check_free(out: Path) -> None:
    if out.is_symlink() or (out.exists() and (not out.is_dir() or any(out.iterdir()))):
        raise ClusterError(f"{out} already exists and is not an empty folder. Choose another with --out.")


def unpack(archive: Path, out: Path) -> None:
    """`out` appears whole or not at all, holds only files and folders, and replaces nothing."""
    check_free(out)
    out = out.absolute()
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".fetching-", dir=out.parent) as scratch:
        draft = Path(scratch, "folder")
        draft.mkdir()
        with zipfile.ZipFile(archive) as bundle:
            for name in bundle.namelist():
                if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts:
                    raise ClusterError(f"The job's folder names {name!r}, which lies outside it. Nothing was unpacked.")
            if sum(member.file_size for member in bundle.infolist()) > shutil.disk_usage(draft).free:
                raise ClusterError(f"The disk of {out} has no room for the job's folder. Choose another with --out.")
            bundle.extractall(draft)
        draft.rename(out)  # fails if `out` has been filled meanwhile


if __name__ == "__main__":
    print(pack(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])))
