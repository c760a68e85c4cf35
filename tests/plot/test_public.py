import itertools
from collections import Counter

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pvlib
import pyarrow as pa
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import fastsky
from fastsky import InputError, Site, SkyType, plot, synth

SITE = Site.bsrn("PAY")
START = int(np.datetime64("2023-05-25", "us").astype(int))


@pytest.fixture(scope="module")
def measured():
    data = pl.from_arrow(next(synth.generate(20_000, SITE, start=START)).to_arrow())
    row = pl.int_range(pl.len())
    spiked = pl.when(row % 997 == 0).then(1900.0).otherwise("ghi")
    return data.with_columns(ghi=spiked).filter(row % 700 > 20)


@pytest.fixture(scope="module")
def sky(measured):
    with pytest.warns(fastsky.InputWarning, match="more light than the sun can give"):
        return fastsky.classify(measured, SITE, indices=True, keep=["dhi"])


@pytest.fixture(scope="module")
def detected(measured):
    found = fastsky.detect.reno_hansen(measured, SITE), fastsky.detect.bright_sun(measured, SITE)
    return found[0].join(found[1], on="time")


def axes():
    return Figure().add_subplot()


def test_shares_are_those_of_a_plain_group_by(sky):
    known = sky.filter(pl.col("sky_type") > 1)
    expected = Counter((t.month, SkyType(k).name) for t, k in known["time", "sky_type"].rows())
    table = plot.shares_table(sky)
    assert table.columns == ["year", "month", "sky_type", "minutes", "share"]
    assert {(m, k): n for _, m, k, n, _ in table.rows() if n} == expected
    assert table["share"].sum() == pytest.approx(2)
    heights = [bar.get_height() for bar in plot.monthly_shares(sky, ax=axes()).patches]
    assert heights == pytest.approx(100 * table["share"].to_numpy().reshape(2, 6).T.ravel())


def test_transitions_are_those_of_a_plain_loop_that_bridges_no_gap(sky):
    expected = Counter(
        (SkyType(a).name, SkyType(b).name)
        for (first, a), (second, b) in itertools.pairwise(sky["time", "sky_type"].rows())
        if (second - first).total_seconds() == 60 and min(a, b) > 1
    )
    table = plot.transitions_table(sky)
    assert {(a, b): n for a, b, n, *_ in table.rows() if n} == expected
    assert table["share"].null_count() == 6
    assert (table["share"].sum(), table["probability"].sum()) == pytest.approx((1, 6))
    pair = table.filter(from_type="OVERCAST", to_type="THICK_CLOUDS")
    cells = {
        text.get_position(): text.get_text() for text in plot.transitions(sky, ax=axes()).texts
    }
    assert cells[1, 0] == f"{100 * pair['share'].item():.1f}"


def test_qc_counts_are_those_of_the_flags(measured):
    flags = fastsky.qc.check(measured, SITE)
    expected = [(c.name, c.sum(), (~c).sum(), c.null_count()) for c in flags.drop("time")]
    assert plot.qc_table(flags).rows() == expected
    widths = [bar.get_width() for bar in plot.qc_failures(flags, ax=axes()).patches]
    assert widths == pytest.approx([100 * bad / (good + bad) for _, good, bad, _ in expected[1:]])
    assert max(widths) > 0


def test_contingency_matches_rows_by_time(sky, detected):
    some = detected.sample(fraction=0.7, shuffle=True, seed=0)
    both = sky.join(some, on="time").filter(pl.col("sky_type") > 1)
    table = plot.contingency_table(sky, some)
    for method in ("reno-hansen", "bright-sun"):
        pairs = both.select(pl.col("sky_type") == 6, "clear_" + method.replace("-", "_"))
        rows = table.filter(method=method)["cloudless", "clear", "minutes"].rows()
        assert {(a, b): n for a, b, n in rows if n} == Counter(pairs.drop_nulls().rows())
    ax = plot.contingency(sky, some, method="bright-sun", ax=axes())
    assert ax.texts[3].get_text() == f"{100 * table['share'][7]:.1f}"


def test_clearness_is_that_of_pvlib(sky):
    clear = sky.filter(sky_type=6).to_pandas().set_index("time")
    top = pvlib.irradiance.get_extra_radiation(clear.index, 1361.1, "nrel")
    kt = pvlib.irradiance.clearness_index(clear["ghi"], clear["sza"], top)
    for frame, site in ((sky, None), (sky.drop("sza"), SITE)):
        centers, density = plot.clearness_density(frame, site, ax=axes()).lines[4].get_data()
        assert density.sum() * 0.02 == pytest.approx(1)
        assert np.average(centers, weights=density) == pytest.approx(kt.mean(), abs=0.002)
    cells = plot.diffuse_fraction(sky, sky_type="CLOUDLESS", ax=axes()).images[1].get_array()
    assert cells.sum() == len(clear)
    fraction = np.average(np.arange(0.01, 1.2, 0.02), weights=cells.filled(0).sum(axis=1))
    assert fraction == pytest.approx((clear["dhi"] / clear["ghi"]).mean(), abs=0.002)


@pytest.mark.parametrize("names", [False, True])
def test_tables_come_back_in_the_library_that_was_given(measured, sky, names):
    indexed = measured.to_pandas().set_index("time").tz_convert("Asia/Tokyo")
    for frame, kind in ((indexed, pd.DataFrame), (measured.to_arrow(), pa.Table)):
        result = fastsky.classify(frame, SITE, names=names)
        for tabulate in (plot.shares_table, plot.transitions_table):
            table = tabulate(result)
            assert isinstance(table, kind)
            assert pl.DataFrame(table).equals(tabulate(sky))


def test_stations_get_rows_of_their_own_and_are_not_drawn_as_one(sky):
    parts = {"a": sky.head(9000), "b": sky.tail(15_000)}
    fleet = pl.concat(rows.with_columns(station=pl.lit(n)) for n, rows in parts.items()).sort(
        "time"
    )
    table = plot.transitions_table(fleet)
    for name, rows in parts.items():
        assert table.filter(station=name).drop("station").equals(plot.transitions_table(rows))
    assert plot.shares_table(fleet.head(0)).shape == (0, 6)
    with pytest.raises(InputError, match="2 stations"):
        plot.carpet(fleet)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows", [1, 100, 4000])
@pytest.mark.parametrize(
    "name",
    [
        "ghi",
        "indices",
        "carpet",
        "monthly_shares",
        "clearness_density",
        "diffuse_fraction",
        "transitions",
    ],
)
def test_each_plot_labels_the_axes_that_it_is_given_even_at_night(sky, name, rows):
    ax, settings = axes(), dict(matplotlib.rcParams.copy())
    assert getattr(plot, name)(sky.head(rows), ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel() and ax.get_ylabel()
    assert dict(matplotlib.rcParams.copy()) == settings


def test_without_axes_a_plot_is_one_that_pyplot_can_show(sky):
    pyplot.switch_backend("agg")
    assert plot.carpet(sky, SITE).figure is pyplot.gcf()
    pyplot.close("all")


def test_what_is_lacking_is_named(measured, sky, detected):
    plain = sky["time", "ghi", "sky_type"]
    later = detected.with_columns(pl.col("time").dt.offset_by("1y"))
    for call, message in [
        (lambda: plot.carpet(measured), "no sky_type"),
        (lambda: plot.carpet(plain.head(0)), "no rows"),
        (lambda: plot.indices(plain), "indices=True"),
        (lambda: plot.ghi(pl.concat([plain] * 6)), "carpet"),
        (lambda: plot.clearness_density(plain), "Give the site"),
        (lambda: plot.diffuse_fraction(plain, SITE), "dhi"),
        (lambda: plot.diffuse_fraction(sky, sky_type=1), "OVERCAST"),
        (lambda: plot.shares_table(plain.with_columns(sky_type=9)), "no sky type"),
        (lambda: plot.qc_table(plain), "qc.check"),
        (lambda: plot.contingency_table(plain, plain), "fastsky.detect"),
        (lambda: plot.contingency_table(plain, later), "in common"),
        (lambda: plot.contingency(plain, detected), "bright-sun"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


SITES = pl.DataFrame({"station": ["a", "b", "c"], "koeppen": ["Cfb", "$B$", "Cfb"]}).with_columns(
    latitude=46.8, longitude=6.9, elevation=490
)


def fleet(frame):
    """Three stations, of which each has a third of the rows."""
    names = pl.Series("station", np.array(["a", "b", "c"])[np.arange(len(frame)) * 3 // len(frame)])
    return frame.with_columns(names)


def test_pooled_shares_are_those_of_a_plain_group_by(sky, tmp_path):
    known = fleet(sky).join(SITES, on="station").filter(pl.col("sky_type") > 1)
    expected = Counter((group, SkyType(k).name) for group, k in known["koeppen", "sky_type"].rows())
    SITES.write_csv(tmp_path / "sites.csv")
    table = plot.pooled_shares_table(fleet(sky), tmp_path / "sites.csv", "koeppen")
    assert {(group, kind): n for group, _, kind, n, _ in table.rows() if n} == expected
    assert table["stations"].to_list() == [1] * 6 + [2] * 6
    widths = [
        bar.get_width()
        for bar in plot.pooled_shares(fleet(sky), SITES, "koeppen", ax=axes()).patches
    ]
    assert widths == pytest.approx(100 * table["share"].to_numpy().reshape(2, 6).T.ravel())
    for frame, sites, by, message in (
        (fleet(sky), SITES[:2], "koeppen", "station 'c' has no 'koeppen'"),
        (fleet(sky), SITES, "climate", "no column 'climate'"),
        (sky, SITES, "koeppen", "no station column"),
    ):
        with pytest.raises(InputError, match=message):
            plot.pooled_shares_table(frame, sites, by)


def test_fig_8_has_numpys_histogram_for_each_group_and_method(sky, detected):
    matplotlib.use("agg")
    grid = plot.cloudless_density(fleet(sky), fleet(detected), sites=SITES, by="koeppen")
    assert grid.shape == (2, 3)
    rows = fleet(sky).join(detected, on="time").filter(pl.col("station") != "b")
    first = pl.col(detected.columns[1])
    for ax, clear in ((grid[1, 0], first), (grid[1, 2], pl.col("sky_type") == SkyType.CLOUDLESS)):
        own, edges = rows.filter(clear), np.arange(0, 1401, 10)
        expected = np.histogram2d(own["ghi"], own["ghics"], (edges, edges))[0]
        assert expected.sum() > 100
        np.testing.assert_array_equal(ax.images[0].get_array().filled(0), expected)
    pyplot.close(grid[0, 0].figure)
    ax = axes()
    assert plot.cloudless_density(sky, ax=ax) is ax
    with pytest.raises(InputError, match="indices=True"):
        plot.cloudless_density(sky.drop("ghics"))
    with pytest.raises(InputError, match="leave out ax"):
        plot.cloudless_density(sky, detected, ax=ax)
