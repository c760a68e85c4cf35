"""Synthetic archives as stations keep them: folders of daily or monthly text files."""

import gzip

import numpy as np
import polars as pl

from fastsky import Site, synth
from fastsky.engine.batch import Batch

SITE = Site(40.125, -105.237, 1689)
DAY_ROWS = 1440
TOA5_COLUMNS = 20


def _record(days):
    """Whole days, with the columns time, ghi, dni and dhi, and their stamps on the minute."""
    frame = pl.DataFrame(Batch.concat(list(synth.generate(days * DAY_ROWS, SITE))).to_arrow())
    return frame.with_columns(pl.col("time").dt.truncate("1m").dt.replace_time_zone(None))


def _weather(rows, count):
    """Other channels, which wander as real ones do, so that they take as much text."""
    random = np.random.default_rng(0)
    return [
        pl.Series(
            f"Aux{n}_Avg", 10 ** (n % 4) * (1 + np.sin(random.normal(0, 0.02, rows).cumsum()))
        )
        for n in range(count)
    ]


def _write_days(folder, header, lines, name):
    folder.mkdir()
    for day, start in enumerate(range(0, len(lines), DAY_ROWS)):
        text = header + lines.slice(start, DAY_ROWS).str.join("").item()
        (folder / name.format(day)).write_text(text, newline="")


def write_toa5(folder, days):
    record = _record(days)
    values = [record[name].alias(f"{name.upper()}_Avg") for name in ("ghi", "dni", "dhi")]
    values += _weather(len(record), TOA5_COLUMNS - 5)
    rows = [
        ["TOA5", "Roof", "CR1000X", "1", "OS", "CPU:sky.CR1X", "2", "OneMin"],
        ["TIMESTAMP", "RECORD", *(column.name for column in values)],
        ["TS", "RN", *["W/m^2"] * 3, *[""] * (TOA5_COLUMNS - 5)],
        ["", "", *["Avg"] * (TOA5_COLUMNS - 2)],
    ]
    header = "".join(",".join(f'"{cell}"' for cell in row) + "\r\n" for row in rows)
    cells = [column.round(2).cast(pl.String).fill_null('"NAN"') for column in values]
    stamps = record["time"].dt.strftime('"%Y-%m-%d %H:%M:%S"')
    line = pl.concat_str(stamps, pl.int_range(len(record)), *cells, separator=",") + "\r\n"
    _write_days(folder, header, pl.select(line).to_series(), "Roof_OneMin_{:05}.dat")


def _fixed(values, width, decimals=0):
    values = values.round(decimals) if decimals else values.cast(pl.Int64, strict=False)
    return values.cast(pl.String).str.pad_start(width)


def write_surfrad(folder, days):
    record = _record(days).fill_null(-9999.9)
    time, other = record["time"].dt, _weather(len(record), 17)
    parts = [time.year(), time.ordinal_day(), time.month(), time.day(), time.hour(), time.minute()]
    cells = [_fixed(part, width) for part, width in zip(parts, (5, 4, 3, 3, 3, 3), strict=True)]
    cells += [_fixed(time.hour() + time.minute() / 60, 7, 3), _fixed(other[1], 7, 2)]
    for values in (record["ghi"], other[0], record["dni"], record["dhi"], *other[1:]):
        cells.append(_fixed(values, 8, 1) + " 0")
    header = f" Synthetic\n   {SITE.latitude:.3f} {SITE.longitude:.3f} 1689 m version 1\n"
    _write_days(folder, header, pl.select(pl.concat_str(cells) + "\n").to_series(), "syn{:05}.dat")


def write_bsrn(folder, months):
    """Records 0100 and 0300, which is what most stations send."""
    record = _record(31 * months + 31).fill_null(-999)
    folder.mkdir()
    by_month = record.group_by(pl.col("time").dt.truncate("1mo"), maintain_order=True)
    for (start,), month in list(by_month)[:months]:
        time, noise = month["time"].dt, _weather(len(month), 3)

        def quantity(mean, spread=noise[0]):
            low, high = _fixed(mean - 2 * spread, 5), _fixed(mean + 2 * spread, 5)
            return _fixed(mean, 7) + _fixed(spread, 6, 1) + low + high

        lead = _fixed(time.day(), 3) + _fixed(time.hour().cast(pl.Int32) * 60 + time.minute(), 5)
        air = _fixed(noise[1], 9, 1) + _fixed(noise[2] / 2, 6, 1) + "  830\n"
        basic = lead + quantity(month["ghi"]) + quantity(month["dni"]) + "\n" + " " * 8
        basic += quantity(month["dhi"]) + quantity(250 + noise[2]) + air
        upward = lead + quantity(month["ghi"].clip(0) / 5) + quantity(300 + noise[2])
        upward += "   -999 -99.9 -999 -999\n"
        place = f"{SITE.latitude + 90:8.3f}{SITE.longitude + 180:8.3f} 1689 XXXXX"
        head = ["*U0001", f" 99 {start.month:2} {start.year}  1", "  2  3  4", "*U0004"]
        head += [" -1 -1 -1", " 13  4", "Street", "XXX", "XXX", place, "*U0100", ""]
        text = "\n".join(head) + basic.str.join("").item() + "*U0300\n" + upward.str.join("").item()
        (folder / f"syn{start:%m%y}.dat.gz").write_bytes(gzip.compress(text.encode(), 6))


def write_copies(folder, count):
    """The same twelve days, as when each collection from a logger is saved whole."""
    folder.mkdir()
    text = _record(12).select("time", pl.col("ghi").round(1)).write_csv(datetime_format="%F %T")
    for number in range(count):
        (folder / f"copy{number:04}.csv").write_text(text)


def write_steps(folder, days):
    """One record in the folders 1 and 5: by the minute, and as 5-minute means."""
    minutes = pl.concat(
        pl.DataFrame(batch.to_arrow())["time", "ghi"]
        for batch in synth.generate(days * DAY_ROWS, SITE)
    )
    means = pl.DataFrame(
        {
            "time": minutes["time"][::5],
            "ghi": minutes["ghi"].to_numpy().reshape(-1, 5).mean(1).round(1),
        }
    )
    for step, rows in ((1, minutes), (5, means)):
        (folder / f"{step}").mkdir(parents=True)
        rows.write_parquet(folder / f"{step}" / "century.parquet")
