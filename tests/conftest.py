import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "fastsky",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("fastsky")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With FASTSKY_NO_SKIPS set, as in CI, a skipped test is a failed one."""
    report = yield
    if report.skipped and os.environ.get("FASTSKY_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped where nothing may be: {report.longrepr}"
    return report
