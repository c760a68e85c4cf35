"""A short run of seeded kills. benches/test_live.py has the long one."""

import os

import pytest

from tests.live.kills import SCENARIOS, kill_repeatedly, warm_process


@pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGKILL")
def test_each_final_record_comes_once_and_equals_the_archives(tmp_path_factory):
    with warm_process() as start:
        for kind in SCENARIOS:
            assert kill_repeatedly(start, kind, tmp_path_factory.mktemp(kind.__name__), 6) > 100
