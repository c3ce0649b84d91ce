"""Rigs that kalpha has never seen: a German PLC, and logs. Their states are from CoolProp."""

import csv

import numpy as np
from CoolProp.CoolProp import PropsSI

ATMOSPHERE = 1.01325


def true_kalpha(speed):
    return 0.7 + 0.006 * speed


def circuit(speed, superheat=6.0, fluid="R290", evaporation=-3.0, conductance=600.0):
    """A steady state in bar absolute, °C and kg/s."""
    low, high = (PropsSI("P", "T", 273.15 + t, "Q", 1, fluid) for t in (evaporation, 42))
    outlet = PropsSI("H", "P", low, "T", 273.15 + evaporation + superheat, fluid)
    inlet = PropsSI("H", "P", high, "T", 273.15 + 38, fluid)
    return {
        "speed": speed,
        "low": low / 1e5,
        "high": high / 1e5,
        "evaporation": evaporation,
        "outlet": evaporation + superheat,
        "liquid": 38.0,
        "source": evaporation + 10,
        "flow": true_kalpha(speed) * conductance * 10 / (outlet - inlet),
    }


def plateaus(rows=40, **options):
    """Columns of a run through fifteen steady states, with a little noise."""
    states = [
        circuit(speed, superheat, **options)
        for superheat in (4, 8, 6)
        for speed in (30, 45, 60, 75, 90)
    ]
    noise = np.random.default_rng(1)
    columns = {name: np.repeat([state[name] for state in states], rows) for name in states[0]}
    return {name: c * (1 + 2e-4 * noise.standard_normal(len(c))) for name, c in columns.items()}


def write_columns(path, columns):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([columns, *np.column_stack(list(columns.values())).round(6)])
    return path


def english_log(path, **options):
    """Its suction pressure is gauge, and only its values show that."""
    run = plateaus(fluid="R134a", **options)
    others = {
        f"{part} {quantity}": run["liquid"] * 0 + value + index
        for index, part in enumerate(("Tank", "Room", "Fan", "Pump", "Oil", "Cabinet"))
        for quantity, value in (("temp [°C]", 5), ("pressure [bar]", 2), ("speed [rpm]", 900))
    }
    return write_columns(
        path,
        {
            "Time [s]": 10.0 * np.arange(len(run["low"])),
            "Suction temp setpoint [°F]": run["outlet"] * 0 + 37,
            "Suction pressure [kPa]": 100 * (run["low"] - ATMOSPHERE),
            "Liquid line pressure [kPa]": 100 * (run["high"] - ATMOSPHERE),
            "Suction temp [°F]": 1.8 * run["outlet"] + 32,
            "Liquid line temp [°F]": 1.8 * run["liquid"] + 32,
            "Evap air in [°F]": 1.8 * run["source"] + 32,
            "Evap air out [°F]": 1.8 * run["source"] + 26,
            "Refrigerant flow [kg/h]": 3600 * run["flow"],
            "Compressor speed [rpm]": 60 * run["speed"],
        }
        | others,
    )


def german_tags():
    """For the node-opcua PLC: R290, among 200 other tags. One pressure is silently gauge."""
    state = circuit(60)
    celsius, bar = ["CEL", "°C"], ["BAR", "bar"]
    tags = {
        "Kaeltekreis.rSaugdruck": {"base": state["low"] - ATMOSPHERE, "unit": bar},
        "Kaeltekreis.rHochdruck": {"base": state["high"] / 10, "unit": ["MPA", ""]},
        "Kaeltekreis.rSauggastemperatur": {"base": state["outlet"], "unit": celsius},
        "Kaeltekreis.rTempVorEEV": {"base": state["liquid"] + 273.15},
        "Kaeltekreis.rMassenstrom": {"base": 3600 * state["flow"], "unit": ["E93", "kg/h"]},
        "Kaeltekreis.rVerdichterDrehzahl": {"base": 3600, "unit": ["RPM", "1/min"]},
        "IO.AI_07": {"base": state["source"], "unit": celsius, "description": "Sole Eintritt"},
        "IO.AI_08": {"base": state["source"] - 3, "unit": celsius, "description": "Sole Austritt"},
    }
    for index, tag in enumerate(tags.values()):
        tag |= {"step": tag["base"] * 1e-5, "period": 3 + index}
    tags["Regler.rSaugdruckSoll"] = {"base": 3.3, "unit": bar}
    tags["Regler.rSauggastemperaturMax"] = {"base": 5.0, "unit": celsius}
    parts = ("Speicher", "Heizkreis", "Pumpe", "Raum", "Schaltschrank", "Modul", "Reserve", "Halle")
    values = np.random.default_rng(2).uniform(0, 60, 200).round(1).tolist()
    for index, value in enumerate(values):
        quantity = ("rTemperatur", "rDruck", "rDrehzahl", "rWert", "rStellung")[index % 5]
        tags[f"{parts[index % 8]}{index // 40 + 1}.{quantity}"] = {"base": value}
    return tags


def answer(page, refrigerant, units=None, pressures=None, whole_numbers=None, compressor=None):
    """The questions of the set-up page. What is left out is not known."""
    page.locator("#refrigerant").fill(refrigerant, timeout=120_000)
    given = {"units": units, "pressures": pressures, "whole_numbers": whole_numbers}
    for name, value in given.items():
        word = str(value or "unknown").removesuffix(".0")
        radio = page.locator(f"[name={name}][value='{word}']")
        if radio.is_visible():
            radio.check()
    page.locator("#speed-unit").select_option(compressor["unit"] if compressor else "")
    if compressor:
        page.locator("#lowest").fill(str(compressor["min"]))
        page.locator("#highest").fill(str(compressor["max"]))
    page.get_by_role("button", name="Find the signals").click()


def learned(frames):
    return frames["processed"] - sum(frames["paused_by_reason"].values())
