"""A learned map, as a Python user holds it."""

import os
import warnings
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

from kalpha.arrays import Array, Mask
from kalpha.config.estimator import InputConfig
from kalpha.files import write_bytes
from kalpha.library import prediction, tables
from kalpha.library.tables import PathName, Table
from kalpha.logs.channels import Request
from kalpha.logs.points import read_points
from kalpha.maps import modelfile
from kalpha.maps.modelfile import ModelFile
from kalpha.maps.verdict import Verdict


class Model:
    """A map of Kα, with its verdict and the measurements behind it. It never changes.

    Get one from `learn` or `load`. As the last line of a notebook's cell, it shows its report.

    Attributes:
        summary: What `kalpha replay` prints of the data: how they were read, and how many frames
            were skipped and why. It is empty for a model that was loaded.
    """

    def __init__(self, file: ModelFile, summary: Sequence[str] = ()) -> None:
        self._file = file
        self.summary = "\n".join(summary)

    @property
    def inputs(self) -> tuple[InputConfig, ...]:
        """What Kα depends on. Each input has its `signal`, `unit`, `range` and `points`."""
        return self._file.gp.inputs

    @property
    def verdict(self) -> Verdict:
        """Whether the map can be trusted.

        Its `status` is "verified", "unverified" or "contradicted". Its `reasons` are sentences that
        say why, and what to do next. Printing it gives both.
        """
        return self._file.verdict

    @property
    def steady_points(self) -> list[dict[str, Any]]:
        """The means over each time that the rig stood still, oldest first.

        Each is a flat dict, so `pandas.DataFrame(model.steady_points)` is their table. It has each
        input by its name and in its axis's unit, `kalpha` by the energy balance, the map's `map`
        and `map_std` there, and each signal as `"mean NAME"` in its configured unit. The other
        keys are those of a model file's steady points.
        """
        from kalpha.export import points

        rows = []
        for point in points.of_model(self._file).items:
            row = dict(point)
            inputs = dict(zip([axis.signal for axis in self.inputs], row.pop("point"), strict=True))
            means = {f"mean {name}": value for name, value in row.pop("signals").items()}
            imbalances = {f"imbalance with {way}": v for way, v in row.pop("imbalance").items()}
            rows.append(inputs | row | inputs | means | imbalances)  # inputs come first, and win
        return rows

    def predict(self, points: Table | PathName) -> tuple[Array, Array]:
        """Kα at each row of a table.

        Args:
            points: A table or a CSV file, with a column for each of `inputs`, called by its
                `signal` and in its `unit`. Other columns are passed over. In a dict, a single
                number stands for every row.

        Returns:
            The mean and the standard deviation σ of Kα, each of shape (rows,). The band is
                mean ± 2σ.

        Raises:
            KalphaError: If a column is missing, has an empty cell, or is headed with another unit.

        Warns:
            UserWarning: If points lie outside the grid. They get the value at its edge, as in
                every export.
        """
        found = self._predicted(points)
        return found.mean, found.std

    def verified_at(self, points: Table | PathName) -> Mask:
        """Whether the map has been checked near each row of a table.

        Args:
            points: As for `predict`.

        Returns:
            Booleans of shape (rows,). All are false unless the verdict is "verified".
        """
        return self._predicted(points).verified

    def save(self, path: PathName) -> None:
        """Write the model file, which `load`, the commands and the dashboard read.

        Args:
            path: A file that exists is replaced, whole or not at all.
        """
        self.export(path, "json")

    def export(self, path: PathName, format: str) -> None:
        """Write the map for a controller, a simulation or a reader, as `kalpha export` does.

        Args:
            path: A file that exists is replaced, whole or not at all.
            format: "json", "csv", "csv-semicolon", "mat", "modelica", "mo", "fmu", "c", "h", "st",
                "python" or "html".

        Raises:
            KalphaError: If the format is unknown or cannot hold this map, or the file cannot be
                written.
        """
        from kalpha.export import format_named

        form = format_named(format)
        content = form.render(self._file)
        write_bytes(Path(path), content)
        if form.shortcoming and (lacking := form.shortcoming(content)):
            warnings.warn(lacking, stacklevel=2)

    def __repr__(self) -> str:
        over = ", ".join(f"{a.signal} [{a.unit}]" if a.unit else a.signal for a in self.inputs)
        return f"<Kα map of {self._file.rig} over {over}: {self.verdict.status}>"

    def _repr_html_(self) -> str:
        """The report in a frame of its own, which keeps its style and script from the notebook."""
        from kalpha.export import html

        report = escape(html.render(self._file).decode())
        return (
            f'<iframe title="{escape(repr(self))}" sandbox="allow-scripts allow-downloads" '
            f'style="width: 100%; height: 50rem; border: 0" srcdoc="{report}"></iframe>'
        )

    def _predicted(self, points: Table | PathName) -> prediction.Prediction:
        wanted = [axis.signal for axis in self.inputs]
        lines: Sequence[int]
        if isinstance(points, str | os.PathLike):
            request = Request(Path(points), wanted)
            table = read_points(request, self.inputs)
            values, lines = table.values, [line for line, _ in table.rows]
        else:
            request = Request(Path(tables.TITLE), wanted)
            values = tables.points_of(points, request, self.inputs)
            lines = range(1, len(values) + 1)
        found = prediction.predict(self._file, values, lines)
        for note in found.notes:
            warnings.warn(f"{request.title}: {note}", stacklevel=3)
        return found


def load(path: PathName) -> Model:
    """Read a model file.

    Args:
        path: From `Model.save`, `kalpha replay`, or a snapshot's JSON export.

    Returns:
        The model. Its verdict is worked out anew from the measurements in the file.

    Raises:
        KalphaError: If the file cannot be read, is no model file, or is damaged.
    """
    return Model(modelfile.read(Path(path)).judged_anew())
