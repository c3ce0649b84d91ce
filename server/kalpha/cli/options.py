"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

ConfigFile = Annotated[Path, Option("--config", envvar="KALPHA_CONFIG", help="The TOML file.")]
RigName = Annotated[str | None, Option("--rig", help="Which rig, where the file has several.")]
Port = Annotated[
    int | None, Option(min=0, max=65535, envvar="KALPHA_PORT", help="8000 by default; 0 picks one.")
]
DataDir = Annotated[
    Path | None,
    Option(envvar="KALPHA_DATA_DIR", help="For the database and certificates; ./kalpha-data."),
]
DatabaseUrl = Annotated[
    str | None,
    Option(envvar="KALPHA_DATABASE_URL", help="An SQLAlchemy URL; SQLite in the data folder."),
]
