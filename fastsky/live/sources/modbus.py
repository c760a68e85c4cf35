"""A Modbus pyranometer, over TCP or a serial line. It is only ever read.

Its registers hold a spot reading with no time, so the polls are averaged over the minutes of this
computer's clock.
"""

from __future__ import annotations

import logging
import math
import os
import struct
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsky.engine.batch import MINUTE, SECOND, Batch
from fastsky.engine.minutes import average_minutes
from fastsky.engine.values import plausible
from fastsky.errors import InputError, Message, Option, import_extra
from fastsky.io import ReadOptions
from fastsky.live.sources.base import WAIT, Address, Backoff, FeedSource, Readings, SourceContext
from fastsky.live.sources.line_streams import LINE_OPTIONS, line_settings

_REPLY_TIMEOUT = 2.0
_ALWAYS_ENOUGH = 30
"""Polls in a minute. A slow line may never manage half of those that a short interval asks for."""
_TYPES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f"}
_REGISTER_OPTIONS = ("register", "type", "scale", "word_order")
_WRONG_REQUEST = {1: "function", 2: "register", 3: "register"}
"""What to correct, by Modbus exception code. Other codes are passing faults."""


@dataclass(frozen=True)
class Registers:
    """Which registers to read in one request, and how they become W/m²."""

    first: int
    count: int
    decode: Callable[[list[int]], float]
    function: int = 3


def _decode_smp(words: list[int]) -> float:
    """Kipp & Zonen's SMP series. The scale can change while it runs, so it is read each time."""
    status, exponent, irradiance = struct.unpack(">3h", struct.pack(">3H", *words[3:6]))
    return irradiance / 10.0**exponent if status == 0 and -1 <= exponent <= 2 else math.nan


PRESETS = {"smp": Registers(first=0, count=6, decode=_decode_smp, function=4)}


class _LastComplaint(logging.Handler):
    """pymodbus only logs why it cannot connect, and would at every poll of an outage."""

    text = "no reason given"

    def emit(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage().partition("\n")[0]


class ModbusSource(FeedSource):
    def __init__(self, address: Address, context: SourceContext) -> None:
        serial = address.scheme == "modbus+serial"
        self._client = _serial_client(address) if serial else _tcp_client(address)
        self._failure = import_extra("pymodbus.exceptions", "live").ModbusException
        self._complaint = _LastComplaint(logging.ERROR)
        logging.getLogger("pymodbus").handlers = [self._complaint]
        self.name = address.name
        address.allow(
            *("preset", *_REGISTER_OPTIONS, "function", "id", "interval"),
            *(LINE_OPTIONS if serial else ("framer",)),
        )
        if context.options != ReadOptions() or context.step:
            raise InputError(
                Message(
                    "{}: {}, {}, {} and the other reading options do not apply to Modbus.",
                    self.name,
                    *map(Option, ("units", "step", "tz")),
                ),
                "Use ?scale= and ?interval=; the time is this computer's.",
            )
        self._registers = _registers(address)
        holding = address.integer("function", self._registers.function, 3, 4) == 3
        client = self._client
        self._request = client.read_holding_registers if holding else client.read_input_registers
        self._device = address.integer("id", 1, 0, 255)
        self._interval = address.number("interval", 1, 0.01, 30)
        self._next_poll = 0.0
        self._minute, self._samples = 0, list[float]()
        self._backoff = Backoff(self.name, context.messages)
        self._repairs = context.repairs

    def read(self) -> list[Readings]:
        words = self._poll() if self._backoff.wait(WAIT) and self._poll_is_due() else None
        readings = []
        if (minute := int(time.time() * SECOND) // MINUTE) != self._minute:
            readings = self._mean()
            self._minute, self._samples = minute, []
        if words is not None:
            self._samples.append(self._registers.decode(words))
        return readings

    def close(self) -> None:
        self._client.close()

    def _mean(self) -> list[Readings]:
        """The minute that has ended. A mean of few polls would pass for a changeable sky."""
        enough = min(30 / self._interval, _ALWAYS_ENOUGH)
        if len(self._samples) < enough:
            self._repairs.count("minutes left out that had too few polls", bool(self._samples))
            return []
        ghi = plausible("ghi", np.array(self._samples))[0]
        bad = np.isnan(ghi).sum()
        self._repairs.count("polls that were impossible, or marked as bad by the sensor", bad)
        if len(ghi) - bad < enough:
            ghi = np.array([np.nan])
        polls = Batch(np.full(len(ghi), self._minute * MINUTE), {"ghi": ghi})
        return [Readings(average_minutes(polls, "start"), "center", "UTC", carried_zone="UTC")]

    def _poll_is_due(self) -> bool:
        remaining = self._next_poll - time.monotonic()
        time.sleep(min(max(remaining, 0), WAIT))
        if remaining > WAIT:
            return False
        # Keep the beat, but do not make up for the polls that an outage took.
        late = remaining < -self._interval
        self._next_poll = (time.monotonic() if late else self._next_poll) + self._interval
        return True

    def _poll(self) -> list[int] | None:
        first, count = self._registers.first, self._registers.count
        try:
            if not self._client.connect():
                self._backoff.failed(f"cannot connect ({self._complaint.text})")
                return None
            reply = self._request(first, count=count, device_id=self._device)
        except (self._failure, OSError):
            # Starting afresh also discards a late reply, which would pass for the next one.
            self._client.close()
            self._backoff.failed(f"no reply from device {self._device}")
            return None
        if not reply.isError() and len(reply.registers) == count:
            self._backoff.worked()
            return reply.registers
        fault = f"the device answered with exception code {reply.exception_code}"
        if reply.exception_code in _WRONG_REQUEST and not self._backoff.has_worked:
            raise InputError(
                f"{self.name}: {fault} when asked for {count} register(s) from {first}. Check "
                f"?{_WRONG_REQUEST[reply.exception_code]}= in its manual; registers count from 0."
            )
        self._backoff.failed(fault if reply.isError() else "the reply has the wrong length")
        return None


def _registers(address: Address) -> Registers:
    if "preset" in address.query:
        if clash := [key for key in _REGISTER_OPTIONS if key in address.query]:
            raise InputError(f"{address.name}: a preset sets {clash[0]} itself. Leave one out.")
        return PRESETS[address.choice("preset", "", PRESETS)]
    if "register" not in address.query:
        raise InputError(
            f"{address.name} does not say what to read. Add ?preset=smp for a Kipp & Zonen SMP, "
            "or for example ?register=2&type=int32&scale=0.01."
        )
    number = struct.Struct(">" + _TYPES[address.choice("type", "int16", _TYPES)])
    count = number.size // 2
    scale = address.number("scale", 1, 1e-9, 1e9)
    order = 1 if address.choice("word_order", "high", ("high", "low")) == "high" else -1

    def decode(words: list[int]) -> float:
        return number.unpack(struct.pack(f">{count}H", *words[::order]))[0] * scale

    return Registers(address.integer("register", 0, 0, 65536 - count), count, decode)


def _tcp_client(address: Address) -> Any:
    clients = import_extra("pymodbus.client", "live")
    framers = import_extra("pymodbus", "live").FramerType
    host, port = address.endpoint(502)
    tunnelled = address.choice("framer", "tcp", ("tcp", "rtu")) == "rtu"
    framer = framers.RTU if tunnelled else framers.SOCKET
    return clients.ModbusTcpClient(
        host, port=port, framer=framer, timeout=_REPLY_TIMEOUT, retries=0
    )


def _serial_client(address: Address) -> Any:
    import_extra("serial", "live")
    # A pseudo-terminal, as socat makes for a remote port, refuses parity.
    virtual = os.path.realpath(address.device()).startswith("/dev/pts/")
    settings = line_settings(address, baud=19200, parity="N" if virtual else "E")
    return import_extra("pymodbus.client", "live").ModbusSerialClient(
        address.device(), timeout=_REPLY_TIMEOUT, retries=0, **settings
    )
