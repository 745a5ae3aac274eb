"""A job's zipped folder, as it arrives."""

import hashlib
import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

from cluster.errors import ClusterError, ClusterFailure


def check_free(out: Path) -> None:
    if out.is_symlink() or (out.exists() and (not out.is_dir() or any(out.iterdir()))):
        raise ClusterError(f"{out} already exists and is not an empty folder. Choose another with --out.")


def receive(chunks: Iterable[bytes], sha256: str, out: Path) -> None:
    """`out` appears whole or not at all, holds only files and folders, and replaces nothing."""
    check_free(out)
    out = out.absolute()
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".fetching-", dir=out.parent) as scratch:
        archive, draft, digest = Path(scratch, "run.zip"), Path(scratch, "folder"), hashlib.sha256()
        with archive.open("wb") as stream:  # closed before it is read, as Windows demands
            for chunk in chunks:
                digest.update(chunk)
                stream.write(chunk)
        if digest.hexdigest() != sha256:
            raise ClusterFailure("The job's folder arrived damaged. It is still on the cluster: fetch it again.")
        draft.mkdir()
        with zipfile.ZipFile(archive) as bundle:
            for name in bundle.namelist():
                if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts:
                    raise ClusterError(f"The job's folder names {name!r}, which lies outside it. Nothing was unpacked.")
            if sum(member.file_size for member in bundle.infolist()) > shutil.disk_usage(draft).free:
                raise ClusterError(f"The disk of {out} has no room for the job's folder. Choose another with --out.")
            bundle.extractall(draft)
        if out.exists():
            out.rmdir()  # fails if it has been filled meanwhile; Windows renames onto no folder, even an empty one
        draft.rename(out)
