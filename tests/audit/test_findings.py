"""`fastsky.qc.audit` and its corrections, on synthetic records with planted faults."""

import json
import re
import warnings
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import fastsky
from fastsky import InputError, InputWarning, Site
from fastsky.audit.record_audit import RecordAudit
from fastsky.cli.app import app
from fastsky.engine.batch import Batch
from fastsky.engine.grid import Grid
from fastsky.engine.job import Reading
from fastsky.errors import remedy_of
from fastsky.qc import audit
from tests.audit.faults import (
    BOULDER,
    GHI,
    TIME,
    clear,
    days_of,
    labels_returned,
    late,
    means,
    measured,
    scaled,
    weather,
)

pytestmark = pytest.mark.filterwarnings("ignore::fastsky.InputWarning")
AT_BOULDER = ["--bsrn", "BOS"]


def faults(frame, site=BOULDER, **options):
    return audit(frame, site, **options).filter(pl.col("kind") != "spike")


def warning_of(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        function(*arguments, **options)
    return caught[0].message if caught else ""


def command(*arguments, code=0):
    result = CliRunner().invoke(app, list(map(str, arguments)))
    assert result.exit_code == code, result.output
    return result


@pytest.mark.parametrize("code", ["BOS", "NYA", "DOM", "KWA", "LAU", "LER"])
def test_a_sound_year_has_no_fault_anywhere(code):
    site = Site.bsrn(code)
    year = measured(365, site)
    assert faults(year, site).is_empty()
    assert warning_of(fastsky.classify, year, site) == ""


def test_no_findings_are_an_empty_table_of_the_callers_library():
    found = audit(clear(2).to_pandas().set_index("time"), BOULDER)
    assert isinstance(found, pd.DataFrame)
    assert (len(found), list(found)) == (0, ["kind", "start", "end", "size", "message"])
    assert fastsky.classify(clear(2), BOULDER, corrections=found).equals(
        fastsky.classify(clear(2), BOULDER)
    )


@pytest.mark.parametrize(
    ("minutes", "days"), [(60, 7), (-60, 7), (73, 7), (-420, 30), (600, 30), (12, 60)]
)
def test_a_step_of_the_clock_is_dated_sized_and_undone(minutes, days):
    sound = measured()
    span = days_of(sound, BOULDER, 30, days)
    frame, planted = late(sound, span, minutes), sound.filter(span)["time"]
    (found,) = faults(frame).rows(named=True)
    assert (found["kind"], found["size"]) == ("clock", pytest.approx(minutes, abs=2))
    assert max(abs(found["start"] - planted[0]), abs(found["end"] - planted[-1])) < timedelta(3)
    result = fastsky.classify(frame, BOULDER, corrections=faults(frame))
    assert labels_returned(fastsky.classify(sound, BOULDER), result) > 0.97


@pytest.mark.parametrize("minutes", [720, -720, 780])
@pytest.mark.parametrize("has_nights", [True, False])
def test_half_a_day_ahead_is_told_from_half_a_day_behind(minutes, has_nights):
    sound = measured(start="2023-04-01").filter((GHI > 0) | has_nights)
    frame = late(sound, days_of(sound, BOULDER, 30, 60), minutes)
    assert faults(frame).filter(kind="clock")["size"].to_list() == [minutes]


def local(frame, zone):
    stamps = TIME.dt.convert_time_zone(zone).dt.replace_time_zone(None)
    return frame.with_columns(stamps)


@pytest.mark.parametrize(
    ("site", "zone"),
    [(BOULDER, "America/Denver"), (Site(61.2, -149.9, 30), "America/Anchorage")],
)
def test_a_local_clock_is_parted_at_night_though_the_nights_are_left_out(site, zone):
    sound = measured(90, site).filter(GHI > 0)
    found = faults(local(sound, zone), site).filter(kind="clock")
    assert len(found) == 2 and (found["size"] < 0).all()
    assert not 6 <= found["start"][1].hour < 21


def test_the_zone_that_fits_best_is_offered_and_not_the_nearest():
    # Mexico's clocks went back a week before those of the United States.
    site = Site(31.3, -108.5, 1400)
    frame = local(measured(200, site, "2012-05-01"), "America/Mazatlan")
    with pytest.raises(InputError, match=r'tz="America/(Mazatlan|Chihuahua)"'):
        fastsky.classify(frame, site)


def test_no_site_is_blamed_for_summer_time():
    site = Site(55.8, 12.5, 50)
    with pytest.raises(InputError, match="daylight saving") as refusal:
        fastsky.classify(local(measured(365, site), "Europe/Copenhagen"), site)
    assert "longitude has" not in str(refusal.value)


@pytest.mark.parametrize("step", [30, 60])
@pytest.mark.parametrize("stamp", ["start", "end"])
def test_sound_hourly_means_are_only_coarse(step, stamp):
    site = Site.bsrn("CAB")
    table = means(measured(365, site), step, stamp)
    assert set(faults(table, site, stamp=stamp)["kind"]) == {"coarse"}
    assert set(faults(table, site)["kind"]) == {"coarse"}
    shifted = faults(late(table, pl.lit(True), 120), site, stamp=stamp)
    assert shifted.filter(kind="clock")["size"].to_list() == [120]


def test_gaps_that_recur_are_no_interpolation():
    kept = (pl.int_range(pl.len()) % 15).is_in([2, 5, 8, 10, 13]).not_()
    frame = clear(2).with_columns(GHI * np.random.default_rng(0).uniform(0.7, 1.1, 2880))
    assert faults(frame.filter(kept)).is_empty()


def test_a_supplied_clear_sky_has_no_noon_at_the_pole():
    site = Site(-89.98, -24.8, 2800)
    # A model's turbidity changes from day to day, and by more than the sun's height does.
    wobble = 1 + 0.002 * (pl.int_range(pl.len()) // 1440 % 2)
    frame = weather(30, site, "2023-12-01").select("time", "ghi", pl.col("ghics") * wobble)
    assert warning_of(fastsky.classify, frame, site) == ""


def test_a_drift_is_followed():
    sound = measured(300)
    frame = sound.with_columns(TIME + pl.duration(minutes=pl.int_range(pl.len()) // 1440 // 8))
    found = faults(frame)
    assert set(found["kind"]) == {"clock"}
    assert len(found) >= 3 and found["size"].is_sorted() and "drift" in found["message"][1]
    assert found["size"][-1] == pytest.approx(34, abs=4)


def test_a_clock_under_the_midnight_sun():
    site = Site.bsrn("NYA")
    found = faults(late(measured(40, site, "2023-05-20"), pl.lit(True), 60), site)
    assert found.select("kind", "size").rows() == [("clock", 60)]


def test_one_clear_day_is_enough():
    assert faults(late(clear(), pl.lit(True), 20))["size"].to_list() == [20]
    assert "14 % under" in str(
        warning_of(fastsky.classify, scaled(clear(), pl.lit(True), 0.86), BOULDER)
    )


@pytest.mark.parametrize("gain", [0.8, 1.2, 0.4])
def test_a_change_of_gain_is_sized_and_undone(gain):
    sound = measured(240)
    frame = scaled(sound, days_of(sound, BOULDER, 60, 90), gain)
    assert faults(frame).select("kind", "size").rows() == [("gain", pytest.approx(gain, rel=0.04))]
    assert "calm, bright minutes" in str(warning_of(fastsky.qc.check, frame, BOULDER))
    result = fastsky.classify(frame, BOULDER, corrections=faults(frame))
    assert labels_returned(fastsky.classify(sound, BOULDER), result) > 0.94


@pytest.mark.parametrize("reading", [0.0, -1.5, 35.0])
def test_weeks_without_daylight(reading):
    sound = measured()
    frame = sound.with_columns(
        ghi=pl.when(days_of(sound, BOULDER, 28, 31)).then(reading).otherwise(GHI)
    )
    assert faults(frame).select("kind", "size").rows() == [("dead", 31)]
    assert "from 2023-03-01 to 2023-03-31" in str(
        warning_of(fastsky.detect.reno_hansen, frame, BOULDER)
    )


def test_light_at_night_is_told_though_nothing_explains_it():
    lamp = TIME.dt.strftime("%m-%d %H:%M").is_between(pl.lit("03-10 08:00"), pl.lit("03-10 08:09"))
    frame = measured().with_columns(ghi=pl.when(lamp).then(300).otherwise(GHI))
    assert faults(frame).select("kind", "size").rows() == [("impossible_light", 10)]
    assert "on 2023-03-10, 10 minutes" in str(warning_of(fastsky.classify, frame, BOULDER))


@pytest.mark.parametrize("gain", [0.25, 0.45])
def test_a_very_low_gain_is_found_without_calm_hours(gain):
    noise = np.random.default_rng(0).uniform(0.8, 1.1, 120 * 1440)
    sound = clear(120, start="2023-04-01").with_columns(GHI * noise)
    (found,) = faults(scaled(sound, days_of(sound, BOULDER, 40, 30), gain)).to_dicts()
    assert found["kind"] == "gain" and found["size"] == pytest.approx(gain, abs=0.03)
    assert found["message"].startswith("from 2023-05-11 to 2023-06-09")
    assert faults(scaled(sound, days_of(sound, BOULDER, 40, 14), gain)).is_empty()


def test_a_winter_behind_the_mountains_is_no_gain():
    valley = Site(53, 8, 0)
    sky = fastsky.classify(clear(150, valley, "2023-11-01"), valley, indices=True)
    shaded = pl.when(pl.col("sza") > 70).then(0.15 * GHI).otherwise(GHI)
    assert "gain" not in faults(sky.select("time", ghi=shaded), valley)["kind"]


def test_lines_between_hourly_means_are_named():
    sound = measured(10, start="2023-06-01")
    hourly = pl.when(pl.int_range(pl.len()) % 60 == 30).then(GHI.rolling_mean(60, center=True))
    frame = sound.with_columns(ghi=hourly.interpolate().clip(0).round(2))
    assert faults(frame).filter(kind="interpolated")["size"].to_list() == [60]


def test_an_unstated_stamp_is_no_clock_error():
    table = means(measured(), 15).with_columns(TIME + timedelta(minutes=16))
    assert "clock" not in faults(table)["kind"]
    assert 'stamp="end" fits' in str(warning_of(audit, table, BOULDER))


@pytest.mark.parametrize(("step", "unit", "factor"), [(10, "Wh/m2", 6), (5, "kJ/m2", 10 / 3)])
def test_the_energy_of_a_longer_interval_is_offered_as_a_unit(step, unit, factor):
    table = means(clear(20), step).with_columns(GHI / factor)
    said = str(warning_of(fastsky.classify, table, BOULDER, coarse=True, stamp="start"))
    assert f"{unit} would fit: give factor={factor:.6g}" in said


@pytest.mark.parametrize(
    ("change", "site", "said"),
    [
        ({"ghics": pl.col("ghics") * 0.7}, BOULDER, "ghics is 70 % of the site's"),
        ({"ghics": pl.col("ghics") * 1.25, "ghicda": None}, BOULDER, "ghics is 125 %"),
        ({"ghics": pl.col("ghicda"), "ghicda": pl.col("ghics")}, None, "swapped"),
        ({"ghi": GHI * 0.7}, None, "under the clear sky"),
    ],
)
def test_supplied_curves_are_held_against_the_site_and_the_light(change, site, said):
    sound = weather(60).select("time", "ghi", "sza", "ghics", "ghicda")
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        fastsky.classify(sound, site)
    frame = sound.with_columns(**change).drop(name for name in change if change[name] is None)
    assert said in str(warning_of(fastsky.classify, frame, site))


def test_a_dim_clear_sky_that_the_light_bears_out_is_not_doubted():
    smoky = weather(60).select("time", pl.col("ghi", "ghics") * 0.75)
    assert "built-in" not in str(warning_of(fastsky.classify, smoky, BOULDER))


def test_a_bright_dawn_each_year_is_listed_but_raises_no_warning():
    dawn = TIME.dt.strftime("%m-%d %H:%M").is_between(pl.lit("06-20 10:56"), pl.lit("06-20 11:19"))
    frame = measured(4 * 365).with_columns(ghi=pl.when(dawn).then(20).otherwise(GHI))
    assert faults(frame)["kind"].to_list() == ["impossible_light"] * 4
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        fastsky.classify(frame, BOULDER)


@pytest.mark.parametrize("step", [2, 3, 5, 10, 15])
@pytest.mark.parametrize("form", ["rows", "blanks", "held", "lines"])
def test_a_stretch_from_a_coarser_step(step, form):
    sound = measured(30)
    span = days_of(sound, BOULDER, 10, 8)
    between = span & (pl.int_range(pl.len()) % step != 0)
    blank = pl.when(~between).then(GHI)
    ghi = {"held": blank.forward_fill(), "lines": blank.interpolate().round(2)}.get(form, blank)
    frame = sound.filter(~between) if form == "rows" else sound.with_columns(ghi=ghi)
    kind = "interpolated" if form == "lines" else "coarse"
    assert faults(frame).select("kind", "size").rows() == [(kind, step)]
    assert f"{step}-minute" in str(warning_of(fastsky.classify, frame, BOULDER))


@pytest.mark.parametrize("seconds", [60, 20])
def test_a_spike_is_found_and_made_missing(seconds):
    frame = clear().with_columns(ghi=pl.when(pl.int_range(pl.len()) == 700).then(0).otherwise(GHI))
    samples = (frame.with_columns(TIME + timedelta(seconds=s)) for s in range(0, 60, seconds))
    frame = pl.concat(samples).sort("time")
    found = audit(frame, BOULDER)
    assert found.select("kind", "size").rows() == [
        ("spike", pytest.approx(-clear()["ghi"][700], abs=1))
    ]
    assert fastsky.classify(frame, BOULDER, corrections=found)[
        "ghi"
    ].is_null().arg_true().to_list() == [700]


def follow(problem):
    return {option.name: option.value for option in remedy_of(problem) if option.value is not None}


@pytest.mark.parametrize(
    ("kept", "taken", "fitting"),
    [("America/Denver", "Etc/GMT+7", "America/Denver"), ("Etc/GMT+7", "America/Denver", "-07:00")],
)
@pytest.mark.parametrize("aware", [False, True])
def test_the_advice_on_summer_time_works(kept, taken, fitting, aware):
    sound = measured()
    wall = sound.with_columns(TIME.dt.convert_time_zone(kept).dt.replace_time_zone(None))
    wall = wall.filter(TIME.dt.hour() != 2)  # Spring skips this hour.
    frame = wall.with_columns(TIME.dt.replace_time_zone(taken)) if aware else wall
    problem = warning_of(fastsky.classify, frame, BOULDER, tz=None if aware else taken)
    assert follow(problem) == {"tz": fitting}
    assert ("replace_time_zone(None)" in str(problem)) == aware
    advised = frame.with_columns(TIME.dt.replace_time_zone(None))
    assert warning_of(fastsky.classify, advised, BOULDER, tz=fitting) == ""


@pytest.mark.parametrize(("scale", "unit"), [(1e-3, "kW/m2"), (1 / 60, "Wh/m2"), (0.00863, None)])
def test_only_a_unit_that_fits_is_offered(tmp_path, scale, unit):
    frame = scaled(clear(4), pl.lit(True), scale)
    frame.write_csv(tmp_path / "in.csv")
    with pytest.raises(InputError) as of_file:
        fastsky.classify_files(tmp_path / "in.csv", None, BOULDER)
    with pytest.raises(InputError) as of_frame:
        fastsky.classify(frame, BOULDER)
    assert follow(of_file.value) == ({"units": unit} if unit else {"factor": 116})
    expected = (fastsky.classify(clear(4), BOULDER)["sky_type"] == 6).sum()
    assert (
        fastsky.classify_files(tmp_path / "in.csv", None, BOULDER, **follow(of_file.value)).counts[
            6
        ]
        == expected
    )
    assert (
        fastsky.classify(frame, BOULDER, **follow(of_frame.value))["sky_type"] == 6
    ).sum() == expected


SZA, GHICS = pl.col("sza"), pl.col("ghics")


@pytest.mark.parametrize("site", [BOULDER, None])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (SZA.radians(), "sza .* radians"),
        ((90 - SZA).alias("sza"), "sza .* elevation"),
        (GHICS / 1000, "ghics .* not in W/m²"),
        (GHICS * 60, "ghics .* cannot be W/m²"),
        (pl.col("ghicda") / 60, "ghicda .* not in W/m²"),
    ],
)
def test_a_supplied_curve_that_cannot_be_right_is_refused(site, change, words):
    frame = weather(3).with_columns(change)
    with pytest.raises(InputError, match=words) as refusal:
        fastsky.classify(frame, site)
    assert warning_of(fastsky.classify, frame, BOULDER, **follow(refusal.value)) == ""


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (GHICS.shift(60, fill_value=0), "ghics runs 1 h ahead"),
        (SZA.shift(60, fill_value=100), "sza does not fit"),
        (pl.when(TIME.dt.day() == 3).then(0).otherwise(GHICS).alias("ghics"), "ghics is"),
        (TIME + timedelta(hours=1), "stamps run 1 h ahead"),
    ],
)
def test_a_supplied_curve_is_held_against_the_sun(change, words):
    assert warning_of(fastsky.classify, weather(6), BOULDER) == ""
    assert words in str(warning_of(fastsky.classify, weather(6).with_columns(change), BOULDER))


@settings(max_examples=25)
@given(seed=st.integers(0, 99), size=st.integers(50, 9000), threads=st.integers(1, 3))
def test_the_numbers_do_not_depend_on_chunks_or_threads(seed, size, threads):
    random, frame = np.random.default_rng(seed), weather(80 if size > 8000 else 9)
    frame = frame.filter(np.repeat(random.random(len(frame) // 20) > 0.1, 20))
    rows = Batch(
        frame["time"].dt.epoch("us").to_numpy(), {n: frame[n].to_numpy() for n in frame.columns[1:]}
    )

    def days(size, threads):
        own = RecordAudit(BOULDER, Grid.fit(rows.time, "center"), Reading(), threads=threads)
        for start in range(0, len(rows), size):
            own.add(rows.slice(start, start + size))
        return own.days

    for ours, whole in zip(
        vars(days(size, 1)).values(), vars(days(10**9, threads)).values(), strict=True
    ):
        np.testing.assert_array_equal(ours, whole)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".arrow"])
def test_the_commands_own_table_corrects_each_station(tmp_path, suffix):
    sound = measured(40)
    records = {"=a": late(sound, days_of(sound, BOULDER, 10, 10), 60), "b": sound}
    source, table, output = (
        tmp_path / "in.parquet",
        tmp_path / f"found{suffix}",
        tmp_path / "o.parquet",
    )
    pl.concat(
        rows.with_columns(station=pl.lit(name)) for name, rows in records.items()
    ).write_parquet(source)
    said = command(
        "audit", source, *AT_BOULDER, "-o", table, "--plot", tmp_path / "audit.png"
    ).stderr
    assert re.search(r"clock +=a: from 2023-02-11 to 2023-02-20, the stamps run 1 h ahead", said)
    assert len(list(tmp_path.glob("audit-*.png"))) == 2
    assert "--corrections TABLE" in command("classify", source, *AT_BOULDER).stderr
    command("classify", source, *AT_BOULDER, "--corrections", table, "-o", output)
    for _, result in pl.read_parquet(output).group_by("station"):
        assert labels_returned(fastsky.classify(sound, BOULDER), result) > 0.99
    recorded = json.loads(pq.read_metadata(output).metadata[b"fastsky"])["reading"]["corrections"]
    assert [(row["station"], row["size"]) for row in recorded if row["kind"] == "clock"] == [
        ("=a", 60)
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_that_a_user_typed(tmp_path, encoding):
    path = tmp_path / "fixes.csv"
    lines = [
        "Our fixes",
        "Kind;Start;End;Size",
        "gain;2023-06-02;2023-06-02;0,5",
        "clock;;;-5",
        ";;;",
    ]
    path.write_text("\r\n".join(lines), encoding=encoding)
    frame = clear(3)
    result = fastsky.classify(frame, BOULDER, corrections=path)
    assert result["time"].equals(frame["time"] + timedelta(minutes=5))
    assert result["ghi"].equals(scaled(frame, TIME.dt.day() == 2, 2)["ghi"])


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("gain,,,0", "line 2: its size"),
        ("clock,soon,,5", "line 2: its start 'soon'"),
        ("spike,,,", "no start"),
    ],
)
def test_a_table_that_cannot_be_used(tmp_path, row, words):
    (tmp_path / "fixes.csv").write_text(f"kind,start,end,size\n{row}\n")
    with pytest.raises(InputError, match=words):
        fastsky.classify(clear(), BOULDER, corrections=tmp_path / "fixes.csv")


def test_the_summary_says_the_zone_the_columns_and_why_minutes_are_unknown(tmp_path):
    frame = weather(2).with_columns(
        TIME.dt.replace_time_zone(None), direct=pl.col("dni") * SZA.radians().cos()
    )
    frame = frame.with_columns(ghi=pl.when(~pl.int_range(pl.len()).is_between(700, 709)).then(GHI))
    frame.select("time", "ghi", "direct", "dhi").write_csv(tmp_path / "in.csv")
    said = command("classify", tmp_path / "in.csv", *AT_BOULDER, "--qc").stdout
    assert "UTC (assumed" in said and re.search("DNI column +direct", said)
    reasons = {
        why: int(count.replace(",", "")) for count, why in re.findall(r"\n +([\d,]+)  (.*)", said)
    }
    assert reasons["night or low sun"] == (frame["sza"] > 85).sum()
    assert reasons["no GHI"] == 10 and reasons["quality control: closure"] > 0
    assert sum(reasons.values()) == int(re.search(r"UNKNOWN +([\d,]+)", said)[1].replace(",", ""))
