"""A service that follows a logger's process and polls a Modbus meter, while all three falter."""

import subprocess
import sys

import numpy as np

from kalpha.maps import modelfile
from tests.support import writer
from tests.support.devices import wired
from tests.support.modbus import ModbusServer, words
from tests.support.proxy import Proxy
from tests.support.rigs import PLAIN, at, edit, rig_of, write
from tests.support.running import Service

POWER = 'electrical_power = { register = 10, type = "float32", unit = "W" }\n'
METER = 'kind = "modbus", host = "127.0.0.1", max_age = "1 hour"'
SIGNALS = rig_of(PLAIN).signals
# The logger cuts its file to nothing and writes it again after so many rows.
REWRITTEN_EVERY = 170


def lines():
    yield ",".join(["time [s]", *(signal.column for signal in SIGNALS.values())]) + "\n"
    for point, speed in enumerate((40, 50, 60)):
        values = at(speed)
        for k in range(200 * point, 200 * point + 200):
            ripple = 1 + 1e-4 * (k % 7)
            yield ",".join([str(k), *(f"{ripple * values[name]:.6f}" for name in SIGNALS)]) + "\n"


def meter_is(state):
    return lambda status: {d["name"]: d["state"] for d in status["devices"]}.get("meter") == state


def power_is(watts):
    return lambda status: watts in [signal["value"] for signal in status["signals"]]


def test_the_map_is_the_replays_after_cuts_and_a_crash_of_the_service(tmp_path, kalpha):
    text, command = list(lines()), [sys.executable, writer.__file__, tmp_path, "rewrite", "utf-8"]
    whole, plain = write(tmp_path / "whole.csv", "".join(text)), write(tmp_path / "p.toml", PLAIN)
    assert kalpha("replay", whole, "--config", plain).code == 0
    replayed = modelfile.read(tmp_path / "model.json")
    serve = "serve", "--config", tmp_path / "rig.toml", "--port", 0, "--data-dir", tmp_path / "data"
    with (
        ModbusServer() as meter,
        Proxy(meter.port) as cable,
        subprocess.Popen(
            [*command, str(REWRITTEN_EVERY), "0"], stdin=subprocess.PIPE, text=True, bufsize=1
        ) as logger,
    ):
        meter.set(10, words("f", 1500))
        rig = wired(
            edit(PLAIN, ("signals]\n", f"signals]\n{POWER}")),
            logger=('kind = "file", path = "log.csv", max_age = "1 hour"', *SIGNALS),
            meter=(f"{METER}, port = {cable.port}", "electrical_power"),
        )
        write(tmp_path / "rig.toml", rig)
        with Service(*serve) as service:
            service.when(meter_is("connected"), "lab")
            logger.stdin.writelines(text[:101])
            service.when(lambda status: status["frames"]["processed"] == 100, "lab")
            service.when(power_is(1500), "lab")
            cable.cut(0.1)
            meter.stop()
            service.when(meter_is("disconnected"), "lab")
            logger.stdin.writelines(text[101:251])
            service.when(lambda status: status["frames"]["processed"] == 250, "lab")
            meter.start()
            meter.set(10, words("f", 1600))
            service.when(meter_is("connected"), "lab")
            service.learn(True, "lab")  # which stores a checkpoint
            logger.stdin.writelines(text[251:301])
            service.when(lambda status: status["frames"]["processed"] == 300, "lab")
        logger.stdin.writelines(text[301:501])  # after the service has been killed
        with Service(*serve) as service:
            service.when(meter_is("connected"), "lab")
            logger.stdin.writelines(text[501:])
            seconds = sum(replayed.data.seconds) - 0.5
            service.when(lambda status: status["learned_seconds"] > seconds, "lab")
            service.when(power_is(1600), "lab")
            live = service.model("lab")
    assert live["data"]["frames"] == replayed.data.frames
    np.testing.assert_allclose(live["grid_values"]["mean"], replayed.grid_values.mean, atol=1e-9)
