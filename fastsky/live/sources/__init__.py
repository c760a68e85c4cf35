"""Where live readings come from: a file for each kind of source, and the table of them."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from fastsky.errors import InputError, Message, Option
from fastsky.live.sources.base import Address, FeedSource, SourceContext, scheme_of
from fastsky.live.sources.growing_file import FileSource
from fastsky.live.sources.line_streams import PipeSource, SerialSource, TcpSource
from fastsky.live.sources.modbus import ModbusSource
from fastsky.live.sources.mqtt import MqttSource

SCHEMES: dict[str, Callable[[Address, SourceContext], FeedSource]] = {
    "tcp": TcpSource,
    "serial": SerialSource,
    "mqtt": MqttSource,
    "mqtts": MqttSource,
    "modbus": ModbusSource,
    "modbus+serial": ModbusSource,
}


def open_feed(text: str, context: SourceContext) -> FeedSource:
    """The source that a path, `-` or a URL names. Nothing is read or connected yet."""
    scheme = scheme_of(text)
    if scheme in SCHEMES:
        if context.once:
            raise InputError(
                Message(
                    "{} reads what a file holds now, and {}: has no such end.",
                    Option("once"),
                    scheme,
                )
            )
        return SCHEMES[scheme](Address.parse(text), context)
    if scheme and text[len(scheme) :].startswith("://"):
        raise InputError(
            f"{scheme}: is no kind of source. Give a file, - for standard input, or an address "
            f"that starts with one of {', '.join(f'{known}:' for known in SCHEMES)}"
        )
    if text == "-":
        return PipeSource(None, context)
    path = Path(text)
    if path.is_char_device():
        raise InputError(f"{path} is a device. For a serial port, write serial:{path}.")
    return PipeSource(path, context) if path.is_fifo() else FileSource(path, context)
