"""Modbus TCP, against libmodbus."""

import asyncio
import math
import socket
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from kalpha.config.fields import KeyMistake
from kalpha.config.modbus import ModbusConfig
from kalpha.config.signals import SignalConfig
from kalpha.devices.device import Setup
from kalpha.devices.modbus.device import ModbusDevice
from kalpha.devices.timeline import Loss, Timeline
from tests.support.modbus import ModbusServer, words
from tests.support.proxy import Proxy
from tests.support.rigs import PLAIN, rig_of
from tests.support.running import free_port, until

pytestmark = pytest.mark.slow


def device_at(port, signals, **keys):
    keys = {"host": "127.0.0.1", "poll_interval": "20 ms", "request_timeout": "30 s"} | keys
    config = ModbusConfig(kind="modbus", port=port, **keys)
    signals = {name: SignalConfig(**signal) for name, signal in signals.items()}
    for signal in signals.values():
        config.check_signal(signal)
    rig, frames = rig_of(PLAIN).replace(devices={"meter": config}, signals=signals), []
    device = ModbusDevice(
        Setup("meter", "lab", rig, Path(), Timeline(1.0), None, lambda d: frames.extend(d.frames))
    )
    device.frames = frames
    return device


@contextmanager
def polling(port, signals, **keys):
    device, loop = device_at(port, signals, **keys), asyncio.new_event_loop()
    task = loop.create_task(device.run())

    def run():
        with suppress(asyncio.CancelledError):
            loop.run_until_complete(task)

    (thread := threading.Thread(target=run, daemon=True)).start()
    try:
        yield device
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
        loop.close()


def next_values(device):
    """Of a frame whose requests were all sent after this call."""
    count = len(device.frames)
    until(lambda: len(device.frames) > count + 1)
    return device.frames[-1].values


def test_every_table_type_and_order_is_read_and_nothing_is_written():
    cases = {
        "default": ({}, words("h", -215), -215),
        "uint16": ({"type": "uint16"}, [50_000], 50_000),
        "int32": ({"type": "int32"}, words("i", -123_456), -123_456),
        "uint32": ({"type": "uint32"}, words("I", 4_000_000_000), 4e9),
        "int64": ({"type": "int64"}, words("q", -(2**40)), -(2**40)),
        "uint64": ({"type": "uint64"}, words("Q", 2**63), 2**63),
        "float32": ({"type": "float32"}, [0x4048, 0xF5C3], 3.14),
        "float64": ({"type": "float64"}, words("d", math.pi), math.pi),
        "swapped": ({"type": "float32", "word_order": "low_first"}, [0xF5C3, 0x4048], 3.14),
        "set": ({"bit": 15}, [0x8000], 1),
        "clear": ({"bit": 1}, [0xFFFD], 0),
        "high": ({"type": "uint32", "bit": 17}, [2, 0], 1),
        "input": ({"table": "input"}, [77], 77),
        "coil": ({"table": "coil"}, [1], 1),
        "next_coil": ({"table": "coil"}, [0], 0),
        "discrete": ({"table": "discrete"}, [1], 1),
    }
    with ModbusServer() as server:
        signals = {}
        for index, (name, (keys, registers, _)) in enumerate(cases.items()):
            signals[name] = keys | {"register": 100 + 12 * index}
            server.set(100 + 12 * index, registers, keys.get("table", "holding"))
        with polling(server.port, signals) as device:
            assert next_values(device) == {name: case[2] for name, case in cases.items()}
            assert device.report()[0] == "connected"
        assert set(server.requests()) == {
            *((3, 100, 121), (3, 232, 2)),  # one block would be over the protocol's 125
            *((4, 244, 1), (1, 256, 13), (2, 280, 1)),
        }


def test_the_orders_of_a_device_hold_for_its_registers_but_not_its_coils():
    signals = {"p": {"register": 0, "type": "float32"}, "on": {"register": 0, "table": "coil"}}
    with ModbusServer() as server:
        server.set(0, [0xC3F5, 0x4840])
        server.set(0, [1], "coil")
        with polling(
            server.port, signals, word_order="low_first", byte_order="low_first"
        ) as device:
            assert next_values(device) == {"p": 3.14, "on": 1}


def test_a_block_across_a_missing_register_is_split_once_and_spoils_no_other_signal():
    signals = {f"at{address}": {"register": address} for address in (10, 11, 14, 20, 21)}
    with ModbusServer(hole=range(13, 16)) as server:
        server.set(10, list(range(10, 22)))
        with polling(server.port, signals) as device:
            values = dict(next_values(device))
            assert math.isnan(values.pop("at14"))
            assert values == {"at10": 10, "at11": 11, "at20": 20, "at21": 21}
        assert device.warnings == [
            "at14, holding 14: the device has no such address. `kalpha check` shows the "
            "neighbours (exception 2)."
        ]
        requests = server.requests()
    assert requests.count((3, 10, 12)) == 1
    assert set(requests[-3:]) == {(3, 10, 2), (3, 14, 1), (3, 20, 2)}


def test_a_code_for_an_absent_sensor_is_a_bad_value_even_from_the_start():
    signals = {
        "absent": {"register": 0, "unit": "degC", "scale": 0.1},
        "speed": {"register": 1, "unit": "rpm"},
        "allowed": {"register": 2, "unit": "mbar", "limits": (900.0, 1100.0)},
        "switch": {"register": 3, "type": "uint16"},
        "float": {"register": 4, "type": "float32", "unit": "bar"},
    }
    with ModbusServer() as server:
        server.set(0, [32767, 990, 999, 65535, *words("f", -999.9)])
        with polling(server.port, signals) as device:
            assert list(next_values(device).values()) == [math.inf, 990, 999, 65535, math.inf]
            assert "absent reads as a code for a fault. Check its sensor." in device.warnings
            server.set(0, [215, 999, 999, 0, *words("f", 4.5)])
            assert list(next_values(device).values()) == [215, 999, 999, 0, 4.5]
            assert not device.warnings


def test_it_goes_on_after_a_cut_and_after_the_device_restarts():
    with ModbusServer() as server, Proxy(server.port) as proxy:
        server.set(0, [1])
        with polling(proxy.port, {"a": {"register": 0}}, request_timeout="1 s") as device:
            assert next_values(device) == {"a": 1}
            proxy.cut(3600, silently=True)
            until(lambda: device.report()[0] == "disconnected")
            server.set(0, [2])
            proxy.cut(0)
            assert next_values(device) == {"a": 2}
            server.stop()
            until(lambda: device.report()[0] == "disconnected")
            server.start()
            server.set(0, [3])
            assert next_values(device) == {"a": 3}
    steps = list(zip(device.frames, device.frames[1:], strict=False))
    assert all(before.time < after.time for before, after in steps)
    assert next(frame for frame in device.frames if frame.values["a"] == 2).restart
    assert device.reconnects >= 2 and device.setup.timeline.lost[Loss.LINK] >= 90


def test_a_counter_gives_rig_time_and_a_frame_only_when_it_has_moved():
    with ModbusServer() as server:
        server.set(0, [40, 1])
        with polling(server.port, {"a": {"register": 1}}, counter=0) as device:
            for count, registers in enumerate(([41, 2], [43, 3]), 1):
                until(lambda count=count: len(device.frames) == count)
                server.requests()
                until(server.requests)
                until(server.requests)  # so it has seen the same count again
                server.set(0, registers)
            until(lambda: len(device.frames) == 3)
    assert [frame.values["a"] for frame in device.frames] == [1, 2, 3]
    assert [frame.time for frame in device.frames] == [40, 41, 43]
    assert device.setup.timeline.lost.total() == 1


@pytest.mark.parametrize(
    ("keys", "register", "cause"),
    [
        ({}, 40001, "a, holding 40001: the device has no such address"),
        ({"counter": 2000}, 0, "the counter, holding 2000: the device has no such address"),
        ({"unit_id": 7}, 0, "no answer within 0.5 s. Check unit_id"),
        ({"unit_id": 0}, 0, "Unit 0 is a broadcast"),
    ],
)
def test_a_failure_names_its_cause(keys, register, cause):
    with ModbusServer() as server:
        fails_with(cause, server.port, register, **keys)


def test_a_device_that_is_off_or_has_another_client():
    fails_with("no connection can be made. Check `host` and `port`", free_port())
    with ModbusServer() as server, socket.create_connection(("127.0.0.1", server.port)):
        fails_with("closed the connection. Many devices take one client at a time", server.port)


def fails_with(cause, port, register=0, **keys):
    with polling(port, {"a": {"register": register}}, request_timeout="0.5 s", **keys) as device:
        until(lambda: cause in device.report()[1].detail)
        assert device.report()[0] == "disconnected" and not device.frames


def test_check_shows_the_value_under_each_reading():
    signals = {
        "by_manual": {"register": 40011, "type": "float32", "unit": "bar"},
        "from_one": {"register": 21, "unit": "degC", "scale": 0.1},
        "swapped": {"register": 30, "type": "float32", "unit": "bar"},
    }
    with ModbusServer() as server:
        server.set(10, words("f", 4.25))
        server.set(20, [215, 0, 333])
        server.set(30, words("f", 3.14)[::-1])
        by_manual, from_one, swapped = asyncio.run(device_at(server.port, signals).details())
    assert by_manual.rows[0] == ["as configured", "", "refused"]
    assert ["if it counts from 40001", "register = 10", "4.25 bar"] in by_manual.rows
    assert ["if the manual counts from 1", "register = 20", "21.5 degC"] in from_one.rows
    assert ["a neighbour", "register = 22", "33.3 degC"] in from_one.rows
    assert ["with the words swapped", 'word_order = "low_first"', "3.14 bar"] in swapped.rows


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        ({}, "is missing. Give its address"),
        ({"register": 65535, "type": "int32"}, "would end beyond 65535"),
        ({"register": 0, "table": "coil", "bit": 0}, "is one bit"),
        ({"register": 0, "type": "float32", "bit": 0}, "is for whole numbers"),
        ({"register": 0, "bit": 16}, "bits 0 to 15"),
    ],
)
def test_a_signal_that_cannot_be_read_is_refused(signal, message):
    with pytest.raises(KeyMistake, match=message):
        device_at(502, {"a": signal})
