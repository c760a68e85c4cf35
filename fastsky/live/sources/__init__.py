"""Where live readings come from: a file for each kind of source, and the table of them."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from fastsky.errors import InputError, Message, Option
from fastsky.live.sources.base import Address, FeedSource, SourceContext, scheme_of
from fastsky.live.sources.growing_file import FileSource, PatternSource
from fastsky.live.sources.line_streams import PipeSource, SerialSource, TcpSource
from fastsky.live.sources.modbus import ModbusSource
from fastsky.live.sources.mqtt import MqttSource
from fastsky.live.sources.web_api import WebApiSource

SCHEMES: dict[str, Callable[[Address, SourceContext], FeedSource]] = {
    "tcp": TcpSource,
    "serial": SerialSource,
    "mqtt": MqttSource,
    "mqtts": MqttSource,
    "http": WebApiSource,
    "https": WebApiSource,
    "modbus": ModbusSource,
    "modbus+serial": ModbusSource,
}


def open_feed(text: str, context: SourceContext) -> FeedSource:
    """The source that a path, a pattern, `-` or a URL names. Nothing is connected yet."""
    source = _choose(text, context)
    keeps_records = isinstance(source, FileSource | PatternSource | WebApiSource)
    if context.once and not keeps_records and not isinstance(source, PipeSource):
        what = "{} reads what a file or a logger holds now, and {} has no such end."
        raise InputError(Message(what, Option("once"), source.name))
    if context.arrival_time and keeps_records:
        raise InputError(
            Message(
                "{}: {} would give old readings the present time.",
                source.name,
                Option("arrival_time"),
            ),
            "Use it on a pipe, a TCP port, a serial port or an MQTT topic.",
        )
    return source


def is_pattern(text: str) -> bool:
    """Whether a source is a file name with * or ?, which no file has as it stands."""
    return "://" not in text and bool({"*", "?"} & {*Path(text).name}) and not os.path.exists(text)


def _choose(text: str, context: SourceContext) -> FeedSource:
    scheme = scheme_of(text)
    if scheme in SCHEMES:
        return SCHEMES[scheme](Address.parse(text), context)
    if scheme and text[len(scheme) :].startswith("://"):
        raise InputError(
            f"{scheme}: is no kind of source. Give a file, - for standard input, or an address "
            f"that starts with one of {', '.join(f'{known}:' for known in SCHEMES)}"
        )
    if text == "-":
        return PipeSource(None, context)
    path = Path(text)
    if is_pattern(text):
        return PatternSource(path, context)
    if path.is_char_device():
        raise InputError(f"{path} is a device. For a serial port, write serial:{path}.")
    return PipeSource(path, context) if path.is_fifo() else FileSource(path, context)
