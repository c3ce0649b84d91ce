"""A test report on one map: the verdict, how well it predicts, the map, and what they rest on."""

import getpass
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime

from kalpha.config.flow import Method
from kalpha.config.schema import run_time_axis
from kalpha.config.signals import flow_in_use, is_derived
from kalpha.export import explorer, figures, misses, page, points, quantities, runs
from kalpha.export.about import RUN_TIME
from kalpha.export.figures import label
from kalpha.export.points import Row, celsius
from kalpha.maps import heldout, superheat, wording
from kalpha.maps.modelfile import ModelFile


def render(model: ModelFile, *more: str, lead: Sequence[str] = ()) -> bytes:
    """`more` are further parts, made with `page`. `lead` is a warning to put before all else."""
    origin = model.snapshot
    title = f"Kα map: {origin.name}" if origin else f"Kα map of {model.rig}"
    apart = [f"Not in its band: {model.systematic}."] if model.systematic else []
    score, by_signal = misses.cards(heldout.of(model.learned, model.gp))
    return page.page(
        title,
        page.facts(_head(model)),
        page.warning(lead),
        page.verdict(model.verdict, *apart),
        score,
        *plots(model),
        by_signal,
        runs.card(model),
        _steady_points(model),
        *more,
        _about(model),
        _settings(model),
    )


def plots(model: ModelFile) -> list[str]:
    inputs, usual = model.gp.inputs, figures.usual_point(model)
    slices = [page.drawn(figure) for figure in figures.slices(model, usual)]
    bold = " The line is bold where it is verified." if model.verdict.region else ""
    dots = " Dots are steady points." if model.steady_points else ""
    if len(inputs) == 1:
        return [page.card("The map", *slices, page.caption(_meaning(model) + bold + dots))]
    above = {name: page.drawn(each) for name, each in figures.from_above(model, usual).items()}
    table = model.learned.table
    border = " A dashed line borders the verified region." if model.verdict.region else ""
    held = ""
    if len(inputs) > 2:
        held = f" Both are at {wording.place(inputs[2:], usual[2:], table)}."
    moved = (
        " Dots are steady points that were measured nearby, and moved onto the slice by the map: "
        "each is as far from the line as it is from the map at its own operating point."
    )
    return [
        page.card(
            "The map, and how well it is known",
            page.side_by_side(above["map"], above["band"]),
            page.caption(_meaning(model) + border + dots + held),
        ),
        explorer.card(model, [*map(label, inputs)], usual) if len(inputs) > 2 else "",
        page.card(
            "Slices",
            page.caption(
                f"Through {wording.place(inputs, usual, table)}, with the band.{bold}"
                + (moved if dots else "")
            ),
            page.side_by_side(
                *slices, above["data"] + page.caption("Minutes of data near each grid point.")
            ),
        ),
    ]


def _head(model: ModelFile) -> list[tuple[str, str]]:
    rows = [("Rig", model.rig), ("Refrigerant", model.evaporator.refrigerant)]
    if origin := model.snapshot or model.imported_from:
        taken = f"{origin.created_at:%Y-%m-%d %H:%M %Z}, as snapshot {origin.id}"
        rows += ("Date", taken), ("Made by", origin.actor)
    else:
        rows += ("Date", f"{datetime.now().astimezone():%Y-%m-%d}"), ("Made by", _user())
    return [*rows, ("Measured", _period(model)), ("Data from", _source(model))]


def _user() -> str:
    with suppress(ImportError, KeyError, OSError):  # as in a container, whose user has no name
        return getpass.getuser()
    return "Unknown"


def _period(model: ModelFile) -> str:
    rows = model.learned.table.rows
    length = f"{wording.duration(sum(model.data.seconds))} of data"
    dated = rows[[wording.is_a_date(start) for start in rows["start"]]] if len(rows) else rows
    if not len(dated):
        return f"{length}, without dates" if len(rows) else length
    first, last = dated[dated["start"].argmin()], dated[dated["end"].argmax()]
    return (
        f"{wording.full_moment(first['start'], first['utc_offset'])} to "
        f"{wording.full_moment(last['end'], last['utc_offset'])}"
    )


def _source(model: ModelFile) -> str:
    files, origin = model.source.get("files"), model.source.get("learned_from")
    if isinstance(files, list) and files:
        return ", ".join(map(str, files))
    if isinstance(origin, dict):
        return str(origin.get("log") or "The rig's recording")
    if model.snapshot and not model.imported_from:
        return f"The rig's live signals {model.side.endpoint or ''}".rstrip()
    return "Not recorded"


def _meaning(model: ModelFile) -> str:
    return (
        "Kα has no unit: it multiplies the evaporator's nominal α A of "
        f"{model.evaporator.conductance:.6g} W/K. The band (±2σ) should hold the true Kα 19 times "
        "in 20. Where it is wide, the map is a guess."
    )


def _steady_points(model: ModelFile) -> str:
    if not model.steady_points:
        said = "The rig never stood still for a minute, so there are none."
        return page.card("Steady points", page.paragraphs([said]))
    table = points.of_model(model)
    columns = _columns(model, table)
    rows = [[cell(row) for cell in columns.values()] for row in table.items]
    return page.card(
        "Steady points",
        page.caption(
            "Means over each interval in which the rig had settled. Their Kα is the plain energy "
            "balance. Predicted is by a map that was learned without that visit, and the miss is "
            "measured less predicted."
        ),
        page.table([[*columns], *rows]),
        page.paragraphs(table.heat_balance),
        page.download(
            "Download as CSV, with every signal", "steady-points.csv", points.as_csv(table)
        ),
    )


def _columns(model: ModelFile, table: points.SteadyPoints) -> dict[str, Callable[[Row], str]]:
    def of_input(index: int) -> Callable[[Row], str]:
        return lambda row: _fixed(row.point[index], wording.decimals(table.inputs[index]))

    def of_way(way: Method) -> Callable[[Row], str]:
        return lambda row: _share(row.imbalance[way])

    signals = model.side.signals
    return {
        "From": lambda row: wording.full_moment(row.start, row.utc_offset),
        "Held for": lambda row: wording.duration(row.seconds),
        **{
            label(axis): of_input(index)
            for index, axis in enumerate(table.inputs)
            if not (axis.signal in superheat.NAMES and is_derived(signals, axis.signal))
        },
        "Superheat (K)": lambda row: _fixed(row.superheat, 1),
        "Evap. temp. (°C)": lambda row: _fixed(celsius(row.evaporation_temperature), 1),
        "Cond. temp. (°C)": lambda row: _fixed(celsius(row.condensing_temperature), 1),
        "Capacity (kW)": lambda row: _fixed(row.capacity / 1000, 2),
        "α A Kα (W/K)": lambda row: _fixed(row.conductance, 0),
        "Kα measured": lambda row: _fixed(row.kalpha, 3),
        "Kα predicted": lambda row: _fixed(row.held_out, 3),
        "Miss": lambda row: _share(row.miss),
        "Kα of the map": lambda row: f"{row.map:.3f} ± {2 * row.map_std:.3f}",
        **{f"Flow over that by {way}": of_way(way) for way in table.items[0].imbalance},
    }


def _fixed(value: float | None, decimals: int) -> str:
    return "–" if value is None else f"{value:z.{decimals}f}"


def _share(value: float | None) -> str:
    return "–" if value is None else f"{100 * value:+z.1f} %"


def _about(model: ModelFile) -> str:
    visited = sum(seconds > 0 for seconds in model.data.seconds)
    derived = flow_in_use(model.side.signals, model.evaporator)
    origin = model.snapshot or model.imported_from
    rows = [
        ("Learned from", f"{wording.duration(sum(model.data.seconds))} of data"),
        ("Grid points with data", f"{visited} of {model.gp.size}"),
        *(
            (
                label(axis),
                f"{axis.range[0]:g} to {axis.range[1]:g}, in {axis.points} points"
                + (f", {axis.monotonic}" if axis.monotonic else ""),
            )
            for axis in model.gp.inputs
        ),
        ("Mass flow", f"Derived by {derived.method}" if derived else "Measured"),
    ]
    note = [f"Note: {origin.note}"] if origin and origin.note else []
    clamp = page.caption("Beyond an input's range, use the map's value at the edge.")
    if run_time_axis(model.gp, model.side.signals) is not None:
        clamp += page.caption(RUN_TIME)
    return page.card("Its data", page.paragraphs(note), page.facts(rows), clamp)


def _settings(model: ModelFile) -> str:
    # These are the map's own, which need not be what was configured.
    own = ("prior_mean", "prior_std", "length_scale", "residual_std")
    gp = model.gp.replace(**{key: float(getattr(model.map.gp, key)) for key in own})
    tables = {"evaporator": model.evaporator, "gp": gp, "filter": model.filter}
    rows = [
        row
        for name, table in tables.items()
        for row in quantities.settings(name, table, model.written)
    ]
    return page.card("Settings", page.facts(rows))
