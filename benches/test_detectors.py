"""Quality control and the detectors on a station-year, against pvlib's Reno-Hansen."""

import pvlib
import pytest

import fastsky
from benches.processes import FASTSKY, benchmark_process, run_measured
from benches.turns import in_turn

pytestmark = pytest.mark.benchmark(group="detectors")


def timed(benchmark, frame, call, rounds=20):
    benchmark.extra_info["rows"] = len(frame)
    return benchmark.pedantic(call, rounds=rounds, warmup_rounds=1)


@pytest.fixture(scope="module")
def regular(sample):
    """GHI and its clear sky in pandas, with NaN rows in the gaps, as pvlib needs them."""
    return sample.data.select("time", "ghi", "ghics").to_pandas().set_index("time").asfreq("min")


@pytest.fixture(scope="module")
def components(sample):
    """The measurements alone, so that the sun and the clear sky are part of the time."""
    if "dhi" not in sample.data.columns:
        pytest.skip("the sample has no dhi")
    return sample.data.drop("sza", "ghics", "ghicda")


def pvlib_flags(regular):
    return pvlib.clearsky.detect_clearsky(regular["ghi"], regular["ghics"])


def test_pvlib_reno_hansen(benchmark, regular):
    calls = {
        "test_reno_hansen[one]": lambda: fastsky.detect.reno_hansen(regular, threads=1),
        "test_reno_hansen[every]": lambda: fastsky.detect.reno_hansen(regular),
    }
    in_turn(benchmark, lambda: pvlib_flags(regular), calls, rounds=11)


@pytest.mark.parametrize("threads", [1, None], ids=["one", "every"])
def test_reno_hansen(benchmark, regular, threads):
    ours = timed(benchmark, regular, lambda: fastsky.detect.reno_hansen(regular, threads=threads))
    assert (ours["clear_reno_hansen"].fillna(False) == pvlib_flags(regular)).all()


def test_bright_sun(benchmark, components, sample):
    timed(
        benchmark, components, lambda: fastsky.detect.bright_sun(components, sample.site, threads=1)
    )


def test_long_ackerman(benchmark, components, sample):
    timed(
        benchmark,
        components,
        lambda: fastsky.detect.long_ackerman(components, sample.site, threads=1),
    )


def test_quality_control(benchmark, components, sample):
    timed(benchmark, components, lambda: fastsky.qc.check(components, sample.site, threads=1))


@pytest.fixture(scope="module")
def archive(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("detectors") / "synthetic.parquet"
    run_measured([*FASTSKY, "synth", "--rows", rows, "-o", path])
    yield path
    path.unlink()


@pytest.mark.benchmark(group="detectors on an archive")
@pytest.mark.parametrize("job", ["qc", "reno-hansen", "bright-sun", "long-ackerman"])
def test_archive(benchmark, archive, rows, job):
    command = ["qc"] if job == "qc" else ["detect", "--method", job]
    output = archive.with_name("result.parquet")
    argv = [*FASTSKY, *command, archive, "--bsrn", "PAY", "-o", output]
    benchmark_process(benchmark, argv, rows=rows, rounds=1)
    output.unlink()
