"""Text lines from a serial port."""

from __future__ import annotations

from typing import Any

from fastsky.errors import import_extra
from fastsky.live.sources.address import Address
from fastsky.live.sources.base import WAIT, Context
from fastsky.live.sources.connection import LineConnection

LINE_OPTIONS = ("baud", "bytesize", "parity", "stopbits")


def line_settings(address: Address, *, baud: int, parity: str) -> dict[str, Any]:
    """The address's options for a serial line, under pyserial's names."""
    return {
        "baudrate": address.integer("baud", baud, 50, 4_000_000),
        "bytesize": address.integer("bytesize", 8, 7, 8),
        "parity": address.choice("parity", parity, ("N", "E", "O")),
        "stopbits": address.integer("stopbits", 1, 1, 2),
    }


class SerialSource(LineConnection):
    def __init__(self, address: Address, context: Context) -> None:
        self._serial = import_extra("serial", "live")
        self._device = address.device()
        address.allow(*LINE_OPTIONS)
        self._settings = line_settings(address, baud=9600, parity="N")
        super().__init__(f"serial:{self._device}", context)

    def _open(self) -> Any:
        try:
            # Exclusive, because two readers of one port would each get half of the bytes.
            return self._serial.Serial(self._device, timeout=WAIT, exclusive=True, **self._settings)
        except OSError:
            raise
        except Exception as error:  # pyserial lets termios.error and ValueError through.
            raise OSError(f"the port does not take these settings ({error})") from error

    def _receive(self) -> bytes:
        first = self._peer.read(1)
        return first + self._peer.read(self._peer.in_waiting)
