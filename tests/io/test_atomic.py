import contextlib
import os
import stat

import pytest

from fastsky import InputError
from fastsky.io.writers import atomic
from fastsky.io.writers.atomic import atomic_path


@pytest.fixture(autouse=True, params=["nameless", "named"])
def temporary_file(request, monkeypatch):
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)


def test_the_file_appears_only_at_the_end(tmp_path):
    target = tmp_path / ("n" * 250)
    with atomic_path(target) as path:
        path.write_text("new")
        assert not target.exists()
    assert target.read_text() == "new"
    assert list(tmp_path.iterdir()) == [target]


def test_a_failure_leaves_the_earlier_file_and_nothing_else(tmp_path):
    target = tmp_path / "out"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as path:
        path.write_text("half")
        raise KeyboardInterrupt
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_a_link_and_the_permissions_survive(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    with atomic_path(link) as path:
        path.write_text("new")
    assert link.is_symlink()
    assert real.read_text() == "new"
    assert stat.S_IMODE(real.stat().st_mode) == 0o640


def test_only_a_file_is_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for target, cause in [("pipe", "device"), (".", "folder"), ("absent/out", "does not exist")]:
        with pytest.raises(InputError, match=cause), atomic_path(tmp_path / target):
            pass


@pytest.mark.parametrize("refusals", [2, 1000])
def test_a_target_that_is_held_is_waited_for_and_costs_no_result(tmp_path, monkeypatch, refusals):
    """Windows refuses to replace a file that is open; here that refusal is imitated."""
    left, replace = [refusals], os.replace

    def refusing(*paths):
        left[0] -= 1
        if left[0] >= 0:
            raise PermissionError(13, "Access is denied")
        replace(*paths)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(atomic, "PATIENCE", 60 if refusals == 2 else 0.05)
    (target := tmp_path / "sky.csv").write_text("old")
    failing = pytest.raises(OSError, match=r"is in .*sky-new\.csv")
    with contextlib.nullcontext() if refusals == 2 else failing, atomic_path(target) as path:
        path.write_text("new")
    found = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert found == (
        {"sky.csv": "new"} if refusals == 2 else {"sky.csv": "old", "sky-new.csv": "new"}
    )
