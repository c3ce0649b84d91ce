"""Rigs whose signals come from other devices than an OPC UA server, and a log played to them."""

import re
import time
from contextlib import ExitStack
from typing import NamedTuple

from tests.support.modbus import ModbusServer, words


class Share(NamedTuple):
    """What a device gives of a log."""

    signals: tuple[str, ...] = ()
    """With none, all that no other device has."""
    every: float = 0.0
    """Seconds from one of its rows to the next. With 0, it has each row."""
    late: float = 0.0


ALONE = {kind: {kind: Share()} for kind in ("file", "modbus", "http")}
THREE = {
    "http": Share(("mass_flow",), every=2.0, late=1.0),
    "file": Share(("source_temperature",), every=5.0),
    "modbus": Share(),
}
_BATCH = 200
_COUNTER = 0


def wired(text, **devices):
    """A rig's configuration with each device, given as its table and then its signals. A signal's
    name may be followed by more of its keys."""
    rig = re.search(r"\[rigs\.\w+", text)[0]
    text += f"\n{rig}.devices]\n"
    for device, (table, *signals) in devices.items():
        text += f"{device} = {{ {table} }}\n"
        for name, _, keys in (signal.partition(" ") for signal in signals):
            text, found = re.subn(rf"(?m)^{name} = {{", rf'\g<0> device = "{device}",{keys}', text)
            assert found == 1, name
    return text


class Feeds(ExitStack):
    """A logger's file, a Modbus device and a script, each named by its kind, for these shares."""

    def __init__(self, shares, rig, folder, post):
        super().__init__()
        others = {name for share in shares.values() for name in share.signals}
        rest = tuple(name for name in rig.measured if name not in others)
        self._shares = {k: s._replace(signals=s.signals or rest) for k, s in shares.items()}
        self._rig, self._log, self._post, self._batch = rig, folder / "log.csv", post, []
        self._server = self.enter_context(ModbusServer()) if "modbus" in shares else None

    def wired(self, text):
        tables = {"file": f'path = "{self._log.as_posix()}",', "http": ""}
        devices = {}
        for kind, share in self._shares.items():
            signals, table = share.signals, tables.get(kind)
            if kind == "modbus":
                table = f'host = "127.0.0.1", port = {self._server.port}, counter = {_COUNTER}'
                table += ', poll_interval = "1 ms", request_timeout = "1 min",'
                keys = 'register = {}, type = "float32",'
                signals = [f"{name} {keys.format(1 + 2 * k)}" for k, name in enumerate(signals)]
            devices[kind] = (f'kind = "{kind}", {table} max_age = "1 min"', *signals)
        return wired(text, **devices)

    def send(self, rows, index):
        """What each device has to give at this row."""
        for kind, share in self._shares.items():
            source = index - round(share.late / self._rig.cycle)
            if index == 0 or source % max(round(share.every / self._rig.cycle), 1) == 0:
                row = rows[max(source, 0)]
                values = {name: row[name] for name in share.signals}
                if kind == "file":
                    self._append(row["time"], values)
                elif kind == "modbus":
                    self._show(index + 1, values)
                else:
                    self._batch.append({"time": row["time"], "signals": values})
                    if share.every or len(self._batch) == _BATCH or index == len(rows) - 1:
                        self._post(self._batch)
                        self._batch = []

    def _append(self, seconds, values):
        with self._log.open("a") as log:
            if not log.tell():
                print(
                    "time", *(self._rig.signals[n].column or n for n in values), sep=",", file=log
                )
            print(seconds, *values.values(), sep=",", file=log)

    def _show(self, count, values):
        """Until it has been read, so that a busy machine loses no row."""
        self._server.set(_COUNTER, [count % 2**16, *words("f", *values.values())])
        self._server.requests()
        deadline = time.monotonic() + 60
        while not self._server.requests():
            assert time.monotonic() < deadline, "the device is not polled"
            time.sleep(0.0005)
