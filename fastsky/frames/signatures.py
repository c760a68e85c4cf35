"""What the public functions on frames take and give, as type checkers and callers see it."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, ParamSpec, Protocol, cast, overload

from fastsky.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    import pyarrow as pa
    import xarray as xr

    from fastsky.io import Record

Stamp = Literal["start", "center", "end"]
Filters = Literal["reference", "paper", "none"]
Atmosphere = Literal["paper", "caelus-solar"]
Columns = Mapping[str, str | int | None]

P = ParamSpec("P")

_COORDINATES = frozenset(("lat", "lon", "latitude", "longitude", "elevation", "altitude"))


class _Xarray(Protocol):
    """A Dataset or a DataArray. By name it would match anything where xarray is not installed."""

    def copy(self, *, data: Any) -> object: ...


class _ArrowStream(Protocol):
    def __arrow_c_stream__(self) -> object: ...

    # Rules out a pandas Series, whose `__getattr__` passes for any other method.
    def __hash__(self) -> int: ...


class _OnAnyFrame(Protocol[P]):
    def __call__(self, frame: Any, *args: P.args, **kwargs: P.kwargs) -> Any: ...


class FrameFunction(Protocol[P]):
    """A function whose result is in the library of its first argument."""

    __name__: str

    @overload
    def __call__(
        self, frame: pl.DataFrame | pl.LazyFrame | Record, *args: P.args, **kwargs: P.kwargs
    ) -> pl.DataFrame: ...

    @overload
    def __call__(self, frame: _Xarray, *args: P.args, **kwargs: P.kwargs) -> xr.Dataset: ...

    @overload
    def __call__(
        self, frame: pd.DataFrame | pd.Series[Any], *args: P.args, **kwargs: P.kwargs
    ) -> pd.DataFrame: ...

    @overload
    def __call__(self, frame: _ArrowStream, *args: P.args, **kwargs: P.kwargs) -> pa.Table: ...

    def __call__(self, frame: Any, *args: Any, **kwargs: Any) -> Any: ...


class _WrongCall(InputError, TypeError):
    """Arguments that the function does not take, with what to write instead."""


def frame_function(function: _OnAnyFrame[P]) -> FrameFunction[P]:
    """Give a function of `frame` and `site` its result's type, and advice for bare coordinates."""
    plain: Any = function

    @functools.wraps(plain)
    def call(*arguments: Any, **options: Any) -> Any:
        if len(arguments) > 2 or not _COORDINATES.isdisjoint(options):
            name = plain.__name__
            raise _WrongCall(
                f"{name} takes a frame and one site, and all else by name. "
                f"Write {name}(frame, fastsky.Site(latitude, longitude))."
            )
        return plain(*arguments, **options)

    return cast("FrameFunction[P]", call)
