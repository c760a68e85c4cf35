import io
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.dates import num2date

from fastsky import InputWarning, Site, SkyType
from fastsky.engine.batch import DAY, HOUR, MINUTE, Batch
from fastsky.plot import overview as module
from fastsky.plot import style
from fastsky.plot.overview import Overview, overview_figure, save_overviews

START = 19_723 * DAY  # 2024-01-01
FAR_EAST = Site(44, 150, 0)
pytestmark = pytest.mark.filterwarnings("error")


def record(days, start=START):
    """At 150° E: overcast from 06:00, cloudless from 12:00 and night from 18:00."""
    time = start + MINUTE * np.arange(round(days * 1440))
    quarter = (time + 10 * HOUR) % DAY // (6 * HOUR)
    types = np.array([1, 2, 6, 1], np.int8)[quarter]
    return Batch(time, {"ghi": np.where(types > 1, 500.0, -1.0), "sky_type": types})


def collect(*batches, site=FAR_EAST, name=None):
    overview = Overview(name, site)
    for batch in batches:
        overview.add(batch)
    return overview


def drawn(overview):
    figure = overview_figure([overview])
    FigureCanvasAgg(figure).draw()
    return figure.axes[0]


def type_at(ax, x, y):
    """The sky type whose colour the picture has at this point of the axes."""
    column, row = ax.transData.transform((x, y)).astype(int)
    color = to_hex(np.asarray(ax.figure.canvas.buffer_rgba())[-row, column] / 255).upper()
    return {value: kind for kind, value in style.COLORS.items()}.get(color)


def test_a_few_days_show_ghi_in_the_colour_of_each_minute_and_nothing_in_a_gap():
    rows = record(4)
    ax = drawn(collect(rows.slice(0, 2280), rows.slice(3720)))
    assert "W/m²" in ax.get_ylabel()
    day = START / DAY
    assert type_at(ax, day + 1 + 9 / 24, 250) == SkyType.OVERCAST
    assert type_at(ax, day + 1 + 15 / 24, 250) == SkyType.CLOUDLESS
    assert type_at(ax, day + 2 + 15 / 24, 250) is None


@pytest.mark.parametrize(("site", "clock"), [(FAR_EAST, "solar time"), (None, "UTC+10")])
def test_a_far_eastern_carpet_has_its_day_in_the_middle(site, clock):
    ax = drawn(collect(record(20), site=site))
    assert clock in ax.get_ylabel()
    found = [type_at(ax, START / DAY + 5.5, hour) for hour in (5.5, 6.5, 11.5, 12.5, 17.5, 18.5)]
    assert found == [1, 2, 2, 6, 6, 1]


@settings(max_examples=8)
@given(rows=st.integers(100, 30_000))
def test_the_carpet_does_not_depend_on_the_chunks(rows):
    whole = record(20)
    types = np.random.default_rng(0).integers(1, 8, len(whole), np.int8)
    whole = whole.with_columns({"sky_type": types})
    parts = [whole.slice(start, start + rows) for start in range(0, len(whole), rows)]
    first, second = (overview_figure([collect(*each, site=None)]) for each in ([whole], parts))
    assert np.array_equal(first.axes[0].images[0].get_array(), second.axes[0].images[0].get_array())


def test_a_century_takes_about_a_megabyte():
    noons = START + 3 * HOUR + DAY * np.arange(36_525)
    rows = Batch(noons, {"ghi": np.ones(len(noons)), "sky_type": np.full(len(noons), 6, np.int8)})
    overview = collect(rows)
    assert len(pickle.dumps(overview)) < 1.5e6
    ax = drawn(overview)
    assert "one day in 32" in ax.get_xlabel()
    assert np.diff(ax.get_xlim())[0] == pytest.approx(36_525, abs=64)


@pytest.mark.parametrize("days", [3, 40])
def test_stray_stamps_are_counted_but_do_not_stretch_the_picture(days):
    ax = drawn(collect(record(0.002, 0), record(days), record(0.001, START + 900 * 365 * DAY)))
    assert bool(ax.images) == (days > 7)
    assert np.diff(ax.get_xlim())[0] <= days + 1
    assert ax.get_xlabel().endswith("not shown: 4")


def test_empty_rows_around_a_record_do_not_stretch_the_picture():
    rows = record(100)
    measured = (rows.time >= START + 40 * DAY) & (rows.time < START + 50 * DAY)
    ax = drawn(collect(rows.with_columns({"ghi": np.where(measured, rows["ghi"], np.nan)})))
    assert np.diff(ax.get_xlim())[0] == 11


def test_two_campaigns_decades_apart_are_both_shown():
    ax = drawn(collect(record(10, 10 * DAY), record(10)))
    assert [num2date(limit).year for limit in ax.get_xlim()] == [1970, 2024]
    assert ax.images[0].get_array().shape[1] <= 1500


@pytest.mark.parametrize("days", [0, 0.001, 0.3, 1, 7.5])
def test_short_and_empty_records_and_odd_names_are_drawn(days):
    rows = record(days)
    name = r"$\nonsense{$ 網走"
    overview = collect(rows.with_columns({"ghi": rows["ghi"] * np.nan}), site=None, name=name)
    figure = overview_figure([overview])
    style.render(figure, io.BytesIO(), "png")
    assert figure.axes[0].get_title("left") == name


def test_stations_past_the_last_panel_are_warned_of(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "MAX_PANELS", 5)
    with pytest.warns(InputWarning, match="first 5 of 6"):
        save_overviews([collect(record(9)) for _ in range(6)], tmp_path / "a.png")
    assert (tmp_path / "a.png").exists()
