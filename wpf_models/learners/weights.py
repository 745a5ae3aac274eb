"""Finding a pretrained model's weights, by their name on Hugging Face or in a folder."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from wpf_models.errors import MissingWeights, SettingError

_FILES = ["*.json", "*.safetensors"]


@dataclass(frozen=True)
class Weights:
    """What a model file keeps in place of the weights. `revision` is None for a folder."""

    name: str
    revision: str | None
    sha256: str

    @classmethod
    def fetch(cls, name: str) -> "Weights":
        """Downloads them only if they are neither a folder nor in Hugging Face's cache."""
        if Path(name).is_dir():
            return cls(str(Path(name).resolve()), None, _checksum(Path(name).resolve()))
        try:
            folder = _cached(name, None) or _snapshot(name, None, download=True)
        except Exception as error:
            reason = str(error).strip().partition("\n")[0]
            raise SettingError(
                f"The pretrained model {name!r} is no folder, and cannot be downloaded: {reason} "
                "Check the name, or copy the model to a folder and name that."
            ) from error
        return cls(name, folder.name, _checksum(folder))

    def folder(self) -> Path:
        """Never downloads."""
        folder = Path(self.name) if self.revision is None else _cached(self.name, self.revision)
        cure = f"Run: hf download {self.name} --revision {self.revision}" if self.revision else "Restore that folder."
        if folder is None or not any(folder.glob("*.safetensors")):
            raise MissingWeights(f"The model needs the pretrained weights {self.name}, which are not here. {cure}")
        if (found := _checksum(folder)) != self.sha256:
            raise MissingWeights(
                f"The weights in {folder} have the SHA-256 {found}, and the model needs {self.sha256}. {cure}"
            )
        return folder


def _snapshot(name: str, revision: str | None, download: bool) -> Path:
    from huggingface_hub import snapshot_download

    return Path(snapshot_download(name, revision=revision, allow_patterns=_FILES, local_files_only=not download))


def _cached(name: str, revision: str | None) -> Path | None:
    with suppress(OSError, ValueError):
        if any((folder := _snapshot(name, revision, download=False)).glob("*.safetensors")):
            return folder
    return None


def _checksum(folder: Path) -> str:
    if not (files := sorted(folder.glob("*.safetensors"))):
        raise SettingError(f"{folder} holds no .safetensors file. Name the folder of a pretrained model.")
    return _digest(tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in files))


@cache
def _digest(files: tuple[tuple[Path, int, int], ...]) -> str:
    digest = hashlib.sha256()
    for path, *_ in files:
        with path.open("rb") as file:
            while block := file.read(2**22):
                digest.update(block)
    return digest.hexdigest()
