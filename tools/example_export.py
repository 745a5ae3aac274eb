"""Write the tutorial's export.csv: the demo's farm as a French SCADA system might export it."""

from pathlib import Path

import pandas as pd

from search.cli.searching import DEMO_CREDIT, DEMO_FILE

NAMES = {"power": "Power", "wind_speed": "Wind speed", "temperature": "Temperature"}


def export_text() -> str:
    farm = pd.read_csv(DEMO_FILE, index_col="time", parse_dates=True).rename(columns=NAMES)
    farm.index = farm.index.tz_convert("Europe/Paris").strftime("%d/%m/%Y %H:%M")
    rows = farm.to_csv(sep=";", decimal=",", na_rep="-999", header=False, lineterminator="\n")
    return f"{DEMO_CREDIT}\n\nDate;{';'.join(farm.columns)}\n;kW;m/s;°C\n{rows}"


if __name__ == "__main__":
    Path("export.csv").write_text(export_text(), encoding="cp1252", newline="\r\n")
