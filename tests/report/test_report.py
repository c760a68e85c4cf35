import base64
import io
import os
import pickle
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import fastsky
from fastsky import Site, plot, synth
from fastsky.archive import run_files
from fastsky.caelus.thresholds import Settings
from fastsky.cli.app import app
from fastsky.io import ReadOptions
from fastsky.report.analysis import ReportJob
from fastsky.report.tally import ReportTally
from tests.support import STATIONS, real, reference

SITE = Site.bsrn("PAY")
JUNE = int(np.datetime64("2023-06-01", "us").astype(int))
NAMES = ["<script>document.title='ran'</script>", r"$\broken{$ & <img src=x> {{ 7 * 7 }}"]


class Page(HTMLParser):
    """A report's tags, its text, and the cells of each table's rows."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.rows, self._in_cell = [], "", [], False
        self.feed(html)
        self.figures = {a["alt"]: a["src"] for tag, a in self.tags if tag == "img"}

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data

    def row(self, name):
        return next(row[1:] for row in self.rows if row[0] == name)


def synthetic(rows, site=SITE, **options):
    return pl.from_arrow(next(synth.generate(rows, site, start=JUNE, **options)).to_arrow())


def invoke(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


def report(folder, data, *options):
    data.write_parquet(folder / "in.parquet")
    result = invoke(folder / "in.parquet", "-o", folder / "report.html", *options)
    assert result.exit_code == 0, result.output
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def digest_of(path, *, qc=False, chunk_rows=None):
    options = ReadOptions(chunk_rows=chunk_rows)
    run = run_files(
        path, None, ReportJob(Settings(), qc), site=SITE, options=options, tally=ReportTally
    )
    run.stations[0].tally.finish()
    return run.stations[0].tally


def test_a_real_year_has_every_figure_and_the_numbers_of_the_public_tables(tmp_path):
    station, target = "lyngby_2016", tmp_path / "report.html"
    site, data = STATIONS[station], reference(station)
    where = "--lat", site.latitude, "--lon", site.longitude, "--elevation", site.elevation
    assert invoke(real(f"reference/{station}.parquet"), "-o", target, *where).exit_code == 0
    page = Page(target.read_text(encoding="utf-8"))
    assert len(page.figures) == 9 and "eft out" not in page.text
    assert int(page.row("Cloudless")[0].replace(",", "")) == pytest.approx(
        (data["label"] == 6).sum(), abs=5
    )
    sky = fastsky.classify(data, site)
    march = plot.shares_table(sky).filter(month=3)
    assert page.row("Mar 2016")[1:] == [f"{100 * share:.1f}" for share in march["share"]]


def test_the_page_shows_what_the_separate_calls_give(tmp_path):
    data = synthetic(15_000).with_columns(pl.col("dhi").shift(3))
    page = report(tmp_path, data, "--bsrn", "PAY", "--threshold", "cloudless_max_kv=0.04")
    assert len(page.figures) == 9 and "cloudless_max_kv = 0.04" in page.text
    for address in page.figures.values():
        assert imread(io.BytesIO(base64.b64decode(address.partition(",")[2]))).std() > 0.05
    flags, by_day = fastsky.qc.check(data, SITE), fastsky.classify(data, SITE)["sky_type"] > 1
    day, night = (
        plot.qc_table(flags.filter(rows)).filter(test="closure") for rows in (by_day, ~by_day)
    )
    closure = (*day.row(0)[1:], night["failed"].item())
    assert min(closure) > 0 and page.row("closure")[1:] == [f"{count:,}" for count in closure]
    sky = fastsky.classify(data, SITE, thresholds=fastsky.Thresholds(cloudless_max_kv=0.04))
    table = plot.contingency_table(sky, fastsky.detect.reno_hansen(data, SITE))
    cells = page.row("CAELUS: not clear") + page.row("CAELUS: clear")
    assert cells == [f"{100 * share:.1f} %" for share in table["share"]]


def test_the_digest_does_not_depend_on_chunks_and_picks_contrasting_days(tmp_path):
    data = synthetic(30_000)
    data.write_parquet(tmp_path / "in.parquet")
    whole, parts = (digest_of(tmp_path / "in.parquet", chunk_rows=n) for n in (None, 777))
    assert np.array_equal(whole.transitions.counts, parts.transitions.counts)
    assert np.array_equal(whole.clearness.by_fraction, parts.clearness.by_fraction)
    assert whole.flags.day.counts == parts.flags.day.counts
    assert whole.flags.night.counts == parts.flags.night.counts
    days = whole.samples.finish()
    assert [day.time.tolist() for day in days] == [d.time.tolist() for d in parts.samples.finish()]
    daily = fastsky.classify(data, SITE).group_by(pl.col("time").dt.date())
    kind = pl.col("sky_type")
    most = daily.agg(clear=(kind == 6).sum(), dull=kind.is_in([2, 3]).sum()).max()
    assert (days[0]["sky_type"] == 6).sum() == most["clear"].item()
    assert len(set(days[1]["sky_type"])) == 7
    assert np.isin(days[2]["sky_type"], [2, 3]).sum() == most["dull"].item()
    assert len(pickle.dumps(parts)) < 1.5e6


def test_with_qc_failed_minutes_have_no_label_and_no_verdict_but_are_still_counted(tmp_path):
    stuck = pl.when(pl.int_range(pl.len()).is_between(600, 699)).then(400.0).otherwise("ghi")
    synthetic(4320).with_columns(ghi=stuck).write_parquet(tmp_path / "in.parquet")
    kept, masked = (digest_of(tmp_path / "in.parquet", qc=qc) for qc in (False, True))
    assert kept.monthly.counts.sum() - masked.monthly.counts.sum() == 100
    assert masked.flags.day.counts["clear_reno_hansen"][2] >= 100
    assert masked.flags.day.counts["ghi_not_stuck"][1] == 100


def test_without_site_and_diffuse_the_rest_is_shown_and_the_reasons_are_given(tmp_path):
    page = report(tmp_path, synthetic(3000, curves=True).drop("dhi"))
    assert len(page.figures) == 5 and page.row("CAELUS: clear")
    assert "Left out: it needs the site" in page.text
    assert "Left out: it needs diffuse irradiance (dhi)" in page.text
    assert "BRIGHT-SUN is left out: it needs diffuse" in page.text


def test_an_empty_diffuse_column_is_a_reason_too(tmp_path):
    data = synthetic(1440).with_columns(dhi=pl.lit(None, pl.Float64))
    page = report(tmp_path, data, "--bsrn", "PAY")
    assert "no labelled minute has a usable diffuse" in page.text
    assert "Long-Ackerman is left out: it could judge none" in page.text


@pytest.fixture(scope="module")
def polar_fleet(tmp_path_factory):
    """Two oddly named stations in the polar night."""
    folder = tmp_path_factory.mktemp("fleet")
    sites = pl.DataFrame({"station": NAMES, "latitude": -89.0, "longitude": 0.0, "elevation": 0.0})
    sites.write_csv(folder / "sites.csv")
    night = synthetic(2000, Site(-89, 0, 0))
    data = pl.concat(night.with_columns(station=pl.lit(name)) for name in NAMES)
    return report(folder, data, "--sites", folder / "sites.csv"), folder / "report.html"


def test_a_record_of_night_is_a_result(polar_fleet):
    page, _ = polar_fleet
    assert page.text.count("no minute has a sky type") == 2
    assert page.row("ghi_possible")[1:] == ["0"] * 4 and " of 2,000 rows" in page.text


def test_names_stay_text_and_the_page_refers_to_nothing_outside(polar_fleet):
    page, _ = polar_fleet
    assert all(page.row(name) for name in NAMES)
    assert "script" not in dict(page.tags)
    ids = {"#" + a["id"] for _, a in page.tags if "id" in a}
    addresses = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert len(ids) == 2 and all(at.startswith("data:") or at in ids for at in addresses)


def test_a_browser_runs_nothing_and_fetches_nothing(polar_fleet, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    flags = ["--headless", "--dump-dom", "--no-first-run"]
    quieted = "gpu", "quic", "background-networking", "component-update", "sync"
    flags += [f"--disable-{feature}" for feature in quieted]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    flags += [f"--user-data-dir={tmp_path}/profile", "--enable-logging=stderr"]
    command = [browser, *flags, polar_fleet[1].as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    assert "<title>Sky report: 2 stations</title>" in shown.stdout
    assert all(Page(shown.stdout).row(name) for name in NAMES)
    # The page's policy forbids every request, and the console names each one that is tried.
    assert (
        "default-src 'none'" in shown.stdout and "FileContent Security Policy" not in shown.stderr
    )


def test_a_refused_run_leaves_the_earlier_page(tmp_path):
    source, target = tmp_path / "in.parquet", tmp_path / "report.html"
    synthetic(100).write_parquet(source)
    target.write_text("earlier")
    for arguments, message in [(("-o", target), "no site"), (("-o", source), ".html")]:
        result = invoke(source, *arguments)
        assert result.exit_code == 2 and message in result.stderr
    assert target.read_text() == "earlier"
