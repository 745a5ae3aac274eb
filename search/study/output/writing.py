"""Writing every table and figure to the study's folder."""

import base64
import re
from pathlib import Path

import pandas as pd

from search.report.page import render
from search.study.entries import Entry
from search.study.output import latex, markdown
from search.study.output.figures import draw_all
from search.study.output.methods import methods_paragraph
from search.study.output.tables import Tables, one_line
from search.study.plan import Plan
from wpf_models.data.writing import csv_text, write_bytes

_REPLACEABLE = re.compile(r"(tables|figures)/[a-z]+(-\d+)?\.(csv|md|tex|pdf|svg)")


def write_outputs(
    folder: Path, plan: Plan, entries: list[Entry], frames: dict[str, pd.DataFrame], earlier: list[str]
) -> list[str]:
    """Returns the files' names. Those of an `earlier` study that this one lacks are removed, lest they be cited."""
    title, methods = one_line(plan.design.title), methods_paragraph(plan, entries, ranked=len(frames["ranks"]) > 0)
    shown, pictures = Tables(plan.design, frames), draw_all(frames)
    texts = {f"tables/{name}.csv": csv_text(frame) for name, frame in frames.items()}
    on_paper, on_page = [], []
    for name, heading in Tables.TITLES:
        if tables := shown.of(name):
            own = [picture for picture in pictures if picture.table == name]
            floats = [text for table in tables for text in latex.table_floats(table)]
            texts[f"tables/{name}.tex"] = "\n".join(floats)
            texts[f"tables/{name}.md"] = "\n".join(map(markdown.table_text, tables))
            on_paper.append((heading, floats + [latex.figure_float(f"figures/{p.name}.pdf", p.caption) for p in own]))
            images = [(picture.caption, base64.b64encode(picture.content["svg"]).decode()) for picture in own]
            on_page.append((name, heading, tables, images))
    texts |= {
        "methods.md": markdown.escaped(methods) + "\n",
        "methods.tex": latex.escaped(methods) + "\n",
        "report.tex": latex.document(title, methods, on_paper),
        "report.html": render("study.html", title=title, methods=methods, sections=on_page),
    }
    files = {name: text.encode(errors="backslashreplace") for name, text in texts.items()}
    files |= {f"figures/{each.name}.{form}": content for each in pictures for form, content in each.content.items()}
    for name, content in files.items():
        write_bytes(folder / name, content)
    for name in filter(_REPLACEABLE.fullmatch, set(earlier) - files.keys()):
        (folder / name).unlink(missing_ok=True)
    return sorted(files)
