"""Options that several commands share. Nothing heavy is imported here, so that `--help` answers at once."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_READING = "Reading the file"

File = Annotated[Path, Argument(metavar="FILE", help="Wind data: text, a workbook or Parquet.", show_default=False)]
Target = Annotated[str | None, Option(metavar="COLUMN", help="The column to forecast.", rich_help_panel=_READING)]
Time = Annotated[
    str | None, Option(metavar="COLUMN", help="The time column, or several with commas.", rich_help_panel=_READING)
]
Timezone = Annotated[
    str | None, Option(metavar="ZONE", help="The zone of local times, such as Europe/Paris.", rich_help_panel=_READING)
]
Id = Annotated[
    str | None, Option("--id", metavar="COLUMN", help="The column that names the site.", rich_help_panel=_READING)
]
Select = Annotated[str | None, Option(metavar="SITE", help="The one site to read.", rich_help_panel=_READING)]
Resample = Annotated[
    str | None, Option(metavar="STEP", help="Average to a coarser step, such as 1h.", rich_help_panel=_READING)
]
Label = Annotated[
    str | None, Option(metavar="start|end", help="Which end of its interval a time names.", rich_help_panel=_READING)
]
Missing = Annotated[
    str | None, Option(metavar="A,B", help="The values that mean missing, or 'none'.", rich_help_panel=_READING)
]
DateFormat = Annotated[str | None, Option(metavar="FORMAT", help="Such as '%d/%m/%Y %H:%M'.", rich_help_panel=_READING)]
Decimal = Annotated[str | None, Option(metavar=".|,", help="The decimal mark.", rich_help_panel=_READING)]
Encoding = Annotated[str | None, Option(metavar="NAME", help="Such as cp1250.", rich_help_panel=_READING)]
Directions = Annotated[
    str | None, Option(metavar="A,B", help="The columns in degrees, or 'none'.", rich_help_panel=_READING)
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
