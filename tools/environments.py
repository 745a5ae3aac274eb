"""Fresh environments for the checks that the usual one cannot make.

python -m tools.environments oldest-ray|newest-ray|lowest|this-python|image FOLDER
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXTRAS = "test,docs,cluster"


def lowest() -> dict[str, str]:
    """The least version of each library that a search needs."""
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return dict(re.findall(r"(?m)^([\w-]+)(?:\[\w+\])?>=([\d.]+)", "\n".join(requirements)))


def pins(kind: str) -> dict[str, str]:
    tested = dict(re.findall(r"(?m)^(\S+)==(\S+)", (ROOT / "constraints.txt").read_text()))
    if kind == "lowest":
        return lowest()
    ray = tested.pop("ray")
    return tested | {"oldest-ray": {"ray": lowest()["ray"]}, "newest-ray": {}, "this-python": {"ray": ray}}[kind]


def image_steps(folder: Path) -> None:
    """The Dockerfile's COPY and pip steps, with `folder` for the image's root. Its system steps need Docker."""
    text = (ROOT / "cluster" / "deploy" / "Dockerfile").read_text()
    settings = dict(re.findall(r"(?m)^ARG (\w+)=(.*)", text)) | {"PATH": f"{folder / 'bin'}:{os.defpath}"}
    for step, rest in re.findall(r"(?m)^(COPY|RUN(?= pip)) (.*)", text):
        if step == "RUN":
            command = rest.replace("/src", "${SRC}")
            subprocess.run(command, shell=True, check=True, env=os.environ | settings | {"SRC": str(folder / "src")})
            continue
        *sources, target = shlex.split(rest)
        (place := folder / target.lstrip("/")).mkdir(parents=True, exist_ok=True)
        for source in (ROOT / name for name in sources):
            shutil.copytree(source, place, dirs_exist_ok=True) if source.is_dir() else shutil.copy(source, place)


def main(kind: str, place: str) -> None:
    folder = Path(place).absolute()
    venv.create(folder, clear=True, symlinks=True, with_pip=True)
    if kind == "image":
        return image_steps(folder)
    (folder / "pins.txt").write_text("".join(f"{name}=={version}\n" for name, version in pins(kind).items()))
    install = [str(folder / "bin" / "pip"), "install", "--quiet", "--constraint", str(folder / "pins.txt")]
    subprocess.run([*install, "--editable", f"{ROOT}[{EXTRAS}]"], check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
