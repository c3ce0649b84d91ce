"""Redraw the pictures of understanding.md and tutorial-log.md, from the simulated coil."""

import io
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd  # type: ignore[import-untyped]
from CoolProp.CoolProp import PropsSI
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import kalpha
from kalpha.arrays import Array
from kalpha.config.loading import load
from kalpha.fluids.refrigerant import ZERO_CELSIUS
from kalpha.simulator import coil, coil_runs
from kalpha.simulator.hardware import CONDUCTANCE, REFRIGERANT
from tests.support.browser import chromium
from tests.support.running import Running

DOCS = Path(__file__).parents[1] / "docs"
BLUE, ORANGE, GREEN, RED, GREY = "#17629b", "#d9480f", "#1c7a45", "#bf2a2a", "#59616d"
ROWS_A_MINUTE = 30
plt.rcParams.update(
    {
        "figure.constrained_layout.use": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 11,
    }
)


def save(picture: Figure | bytes, name: str) -> None:
    """With few colours, which keeps the file small."""
    png = io.BytesIO(picture if isinstance(picture, bytes) else b"")
    if isinstance(picture, Figure):
        picture.savefig(png, format="png", dpi=140)
    image = Image.open(png).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    image.save(DOCS / f"{name}.png", optimize=True)


def note(axes: Axes, text: str, at: tuple[float, float], place: tuple[float, float]) -> None:
    arrow = {"arrowstyle": "->", "color": GREY}
    axes.annotate(text, at, place, ha="center", va="center", arrowprops=arrow)


def span(axes: Axes, text: str, x: float, lower: float, upper: float) -> None:
    axes.annotate("", (x, lower), (x, upper), arrowprops={"arrowstyle": "<->"})
    axes.text(x + 0.012, (lower + upper) / 2, text, va="center")


def worked_out(log: pd.DataFrame, conductance: float) -> pd.DataFrame:
    """Each row's superheat, and its Kα by the plain energy balance."""
    _, speed, flow, low, high, outlet, liquid, air = (log[name].to_numpy() for name in log)
    dew = PropsSI("T", "P", low * 1e5, "Q", 1, REFRIGERANT) - ZERO_CELSIUS
    leaving = PropsSI("H", "P", low * 1e5, "T", outlet + ZERO_CELSIUS, REFRIGERANT)
    entering = PropsSI("H", "P", high * 1e5, "T", liquid + ZERO_CELSIUS, REFRIGERANT)
    balance = flow / 1000 * (leaving - entering) / (conductance * (air - dew))
    columns = {"compressor": speed, "superheat": outlet - dew, "balance": balance}
    return pd.DataFrame(columns, index=np.arange(len(log)) / ROWS_A_MINUTE)


def draw_log(rows: pd.DataFrame) -> Figure:
    figure, lanes = plt.subplots(2, figsize=(8, 3.2), sharex=True)
    for axes, name, unit in zip(lanes, ("compressor", "superheat"), ("Hz", "K"), strict=True):
        axes.plot(rows[name], color=BLUE, linewidth=1)
        axes.set_ylabel(f"{name.capitalize()} ({unit})")
    lanes[1].set_xlabel("Time (min)")
    return figure


def draw_coil() -> Figure:
    """A sketch, with the tutorial's temperatures at 50 Hz and 8 K."""
    air, evaporation, outlet, dry = 20.0, 1.2, 9.2, 0.8
    figure, axes = plt.subplots(figsize=(8, 3.2))
    along = np.linspace(0, 1, 101)
    warmed = np.clip((along - dry) / (1 - dry), 0, 1)
    refrigerant = air - (air - evaporation) * ((air - outlet) / (air - evaporation)) ** warmed
    axes.plot([0, 1], [air, air], color=ORANGE)
    axes.plot(along, refrigerant, color=BLUE)
    axes.plot([dry, 1.03], [evaporation] * 2, ":", color=GREY)
    axes.axvspan(dry, 1, color=GREY, alpha=0.1, linewidth=0)
    axes.text(0.01, air + 0.6, "Heat source: the air going in", color=ORANGE)
    axes.text(0.01, evaporation + 0.6, "Refrigerant, boiling", color=BLUE)
    axes.text(0.9, 14.5, "Dry: vapour takes\nup little heat", ha="center", color=GREY)
    span(axes, "Driving difference\n$T_{source} - T_{evap}$", 0.35, evaporation, air)
    span(axes, "Superheat", 1.02, evaporation, outlet)
    axes.set(xlim=(0, 1.16), ylim=(-1, 23), ylabel="Temperature (°C)")
    axes.set_xticks([0, dry, 1], ["Inlet", "Last drop", "Outlet"])
    return figure


def draw_storage(rows: pd.DataFrame, model: kalpha.Model) -> Figure:
    shown = rows.loc[26:45]
    with warnings.catch_warnings(action="ignore"):  # the superheat overshoots the grid
        mapped, _ = model.predict(shown.reset_index(drop=True))
    figure, axes = plt.subplots(figsize=(8, 3.2))
    axes.plot(shown["balance"], color=ORANGE, linewidth=1, label="Energy balance of each row")
    axes.plot(shown.index, mapped, color=BLUE, label="The map, at that speed and superheat")
    peak, level = shown["balance"].idxmax(), shown.loc[35:39, "balance"].mean()
    top = shown["balance"].max()
    note(axes, "After a step, the metal cools\nand gives up its heat", (peak, top), (35, top))
    note(axes, "Settled: a steady point", (37, level - 0.015), (37, level - 0.13))
    axes.set(xlabel="Time (min)", ylabel="Kα")
    axes.legend(frameon=False, loc="lower right")
    return figure


def draw_map(model: kalpha.Model) -> Figure:
    speeds, superheats = np.meshgrid(*(np.linspace(*axis.range, 60) for axis in model.inputs))
    mean, _ = model.predict({"compressor": speeds.ravel(), "superheat": superheats.ravel()})
    figure, axes = plt.subplots(figsize=(8, 3.8))
    surface = speeds, superheats, mean.reshape(speeds.shape)
    figure.colorbar(axes.contourf(*surface, levels=10, cmap="Blues", alpha=0.7), label="Kα")
    grid = np.meshgrid(*(np.linspace(*axis.range, axis.points) for axis in model.inputs))
    points = pd.DataFrame(model.steady_points)
    axes.scatter(*grid, marker="+", color=GREY, clip_on=False, label="Grid point")
    axes.scatter(
        points["compressor"], points["superheat"], color=ORANGE, clip_on=False, label="Steady point"
    )
    note(axes, "More superheat leaves\nmore of the coil dry", (31, 11.7), (41, 9.2))
    note(axes, "Faster refrigerant\ntakes up heat better", (69, 4.3), (59, 6.8))
    axes.set(xlabel="Compressor (Hz)", ylabel="Superheat (K)")
    figure.legend(frameon=False, loc="outside upper left", ncols=2)
    return figure


def draw_band(early: kalpha.Model, whole: kalpha.Model, conductance: float) -> Figure:
    speeds, superheat = np.linspace(30, 70, 21), 8.0
    line = np.column_stack([speeds, np.full_like(speeds, superheat)])
    truth: Array = coil.true_kalpha(coil.Design(), coil_runs.AROUND, line)
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True)
    for axes, model, title in (left, early, "After 1 hour"), (right, whole, "After 3 hours"):
        mean, std = model.predict({"compressor": speeds, "superheat": superheat})
        axes.fill_between(speeds, mean - 2 * std, mean + 2 * std, alpha=0.2, label="Band, ±2σ")
        axes.plot(speeds, mean, color=BLUE, label="Map")
        axes.plot(speeds, truth * CONDUCTANCE / conductance, "k--", label="True Kα")
        axes.set(title=title, xlabel="Compressor (Hz)")
    note(left, "The rig has run at\n30 and 50 Hz", (50, 1.01), (43, 0.83))
    note(left, "Beyond that, the map\nis a guess, and its\nband says so", (67, 1.12), (43, 1.2))
    note(right, "It has run at 70 Hz too", (69.5, 1.06), (57, 0.88))
    left.set(ylabel=f"Kα at {superheat:g} K of superheat", ylim=(0.75, 1.3))
    right.legend(frameon=False, loc="upper left")
    return figure


def draw_verdicts(models: list[kalpha.Model]) -> Figure:
    figure, panels = plt.subplots(1, 3, figsize=(8, 3.4), sharex=True, sharey=True)
    colours = {"verified": GREEN, "unverified": GREY, "contradicted": RED}
    assert [model.verdict.status for model in models] == list(colours)
    ends = np.array([0.6, 1.25])
    for axes, model in zip(panels, models, strict=True):
        points, status = pd.DataFrame(model.steady_points), model.verdict.status
        axes.fill_between(ends, 0.97 * ends, 1.03 * ends, color=GREY, alpha=0.2, linewidth=0)
        axes.scatter(points["held_out"], points["kalpha"], s=16, color=colours[status])
        axes.set_title(status.capitalize(), color=colours[status], weight="bold")
        axes.set(xlabel="Kα predicted", xlim=ends, ylim=ends)
    note(panels[0], "Within ±3 %", (0.95, 0.97), (0.8, 1.15))
    panels[1].text(0.63, 1.22, "Four points are too\nfew to predict\neach other", va="top")
    panels[2].text(0.63, 1.22, "The coil fouled\nhalf way", va="top")
    panels[0].set_ylabel("Kα measured")
    return figure


def fouled(log: pd.DataFrame) -> pd.DataFrame:
    """The same test, but the air side loses a fifth of its heat transfer half way."""
    lab = coil_runs.Lab(row=60 / ROWS_A_MINUTE, frost=(5400.0, 0.8))
    stages = np.vstack([coil_runs.matrix(600), coil_runs.matrix(600)[::-1]])
    run = coil_runs.run(coil.Design(), lab, stages)
    readings = coil_runs.readings(run, lab.around, np.random.default_rng(0))
    return log.assign(**dict(zip(log.columns[1:], readings.values(), strict=True)))


def photograph(report: Path) -> None:
    """From the verdict down to the end of the map's plots."""
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1100, "height": 2000})
        page.set_default_timeout(180_000)  # the 3-D plot is slow without a graphics card
        page.goto(report.as_uri())
        last = page.locator("section", has=page.get_by_role("heading", name="The map")).first
        last.locator(".main-svg").first.wait_for()
        top, box = page.locator(".verdict").first.bounding_box()["y"] - 8, last.bounding_box()
        part = {"x": 40, "y": top, "width": 1020, "height": box["y"] + box["height"] + 8 - top}
        save(page.screenshot(clip=part), "tutorial-log-report")


def main(folder: Path) -> None:
    for command in (
        "simulate --out log.csv",
        "init --log log.csv --refrigerant R134a",
        "replay log.csv --config rig.toml --out model.json --report report.html",
    ):
        with Running(*command.split(), cwd=folder) as running:
            assert running.process.wait() == 0
    config, log = folder / "rig.toml", pd.read_csv(folder / "log.csv")
    evaporator = load(config).rigs["lab"].evaporator
    conductance = evaporator.area * evaporator.alpha
    rows, whole = worked_out(log, conductance), kalpha.load(folder / "model.json")
    early, few = (kalpha.learn(log[: ROWS_A_MINUTE * minutes], config) for minutes in (60, 40))
    with warnings.catch_warnings(action="ignore"):  # of its verdict
        mixed = kalpha.learn(fouled(log), config)
    save(draw_log(rows), "tutorial-log-data")
    save(draw_coil(), "understanding-coil")
    save(draw_storage(rows, whole), "understanding-storage")
    save(draw_map(whole), "understanding-map")
    save(draw_band(early, whole, conductance), "understanding-band")
    save(draw_verdicts([whole, few, mixed]), "understanding-verdicts")
    photograph(folder / "report.html")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
