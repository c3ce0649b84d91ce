"""Drive the Modbus device of `modbus.c`, which shares no code with pymodbus."""

import shutil
import struct
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from tests.support.running import free_port, missing

SOURCE = Path(__file__).with_name("modbus.c")


@cache
def _folder_with_program():
    if not (shutil.which("gcc") and Path("/usr/include/modbus/modbus.h").exists()):
        missing("libmodbus-dev")
    folder = tempfile.TemporaryDirectory()
    subprocess.run(["gcc", "-Wall", SOURCE, "-lmodbus", "-o", f"{folder.name}/modbus"], check=True)
    return folder


def words(form, *numbers):
    """Registers, with the high word first. `form` is one of `struct`'s letters, such as "f"."""
    data = struct.pack(f">{len(numbers)}{form}", *numbers)
    return list(struct.unpack(f">{len(data) // 2}H", data))


class ModbusServer:
    """Each table has the addresses 0 to 999, but for those in `hole`. Other units get no answer."""

    def __init__(self, unit=1, hole=range(0)):
        self.port = free_port()
        self._arguments = self.port, unit, hole.start, hole.stop
        self._values = {}

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        """After a `stop`, with the values that it had."""
        self._process = subprocess.Popen(
            [f"{_folder_with_program().name}/modbus", *map(str, self._arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for (table, address), values in self._values.items():
            self._ask(table, address, *values)
        self._ask("listen")

    def stop(self):
        if self._process.poll() is None:
            self._process.kill()
            self._process.communicate()

    def set(self, address, values, table="holding"):
        """All at once: no request sees some of them."""
        self._values[table, address] = values
        self._ask(table, address, *values)

    def requests(self):
        """Since the last call, each as (function, address, count)."""
        return [tuple(map(int, request.split(":"))) for request in self._ask("requests")]

    def _ask(self, *command):
        print(*command, file=self._process.stdin, flush=True)
        *answer, ok = self._process.stdout.readline().split()
        assert ok == "ok"
        return answer
