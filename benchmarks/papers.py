"""The figures of docs/papers.md and docs/validation.md: the main rows of a paper's study, or Chen's windows.

    python benchmarks/papers.py su2023|xiao2024|bokde2020|bokde2020_iterated|windows FILE [--stretches N]

FILE is a table with the columns time and power. `wpf compare PAPER --data FILE` runs all of a paper's rows.
"""

import argparse
import re
from pathlib import Path
from typing import Any

import search
from search.study.design import extended
from search.study.output.tables import headline

MAIN_ROWS = {
    "su2023": "Proposed|SDT-.*|LSSVM|ELM|BPNN|WNN|DBN",
    "xiao2024": r"\w+( level 1| C| D)?",
    "bokde2020": "EEMD-PSF.*|PSF|ARIMA",
    "bokde2020_iterated": "EEMD-PSF.*|PSF|ARIMA",
}


def main_rows(paper: str) -> dict[str, Any]:
    study = extended({"extends": paper})
    kept = {name: keys for name, keys in study["contenders"].items() if re.fullmatch(MAIN_ROWS[paper], name)}
    return study | {"contenders": kept, "pairs": [pair for pair in study["pairs"] if set(pair) <= kept.keys()]}


def windows() -> dict[str, Any]:
    vmd = {"method": "vmd", "learner": "ridge"}
    contenders = {"none": {"learner": "ridge"}, "sliding": vmd | {"with_leak": True}}
    contenders |= {f"rolling {size}": vmd | {"sampling": "rolling", "window": size} for size in (128, 256, 4096)}
    return {"horizons": 6, "every": 7, "contenders": contenders | {"expanding": vmd | {"sampling": "expanding"}}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=[*MAIN_ROWS, "windows"])
    parser.add_argument("file", type=Path)
    parser.add_argument("--stretches", type=int, help="in place of the study's")
    given = parser.parse_args()
    study = windows() if given.study == "windows" else main_rows(given.study)
    study |= {"stretches": given.stretches} if given.stretches else {}
    out = Path("runs") / f"{given.study}-{given.file.stem}"
    tables = search.compare(study, given.file, target="power", out=out, resume=True, quiet=False)
    print("Skill over persistence, %, by leads")
    skills = headline(tables["errors"]).pivot_table("skill", "contender", "leads", sort=False)
    print(skills.round(1).to_string())
    if len(pairs := headline(tables["pairs"])):
        print(pairs[["leads", "contender", "against", "change", "p_holm"]].round(3).to_string(index=False))


if __name__ == "__main__":
    main()
