import pytest

from tests.live.peers import Mosquitto
from tests.live.support import AT_SITE, live


@pytest.fixture
def source(tmp_path):
    return tmp_path / "Roof_OneMin.dat"


@pytest.fixture
def output(tmp_path):
    return tmp_path / "sky.jsonl"


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state.json"


@pytest.fixture
def once(source, output, state):
    """Runs the command as cron would, and gives its messages."""

    def run(*arguments, code=0):
        result = live(source, "-o", output, "--state", state, "--once", *AT_SITE, *arguments)
        assert result.exit_code == code, result.stderr
        return result.stderr

    return run


@pytest.fixture
def broker(tmp_path_factory, monkeypatch):
    """A broker that a test configures and then starts."""
    for prefix in ("MQTT", "PUBLISH"):
        for name in ("USERNAME", "PASSWORD"):
            monkeypatch.delenv(f"FASTSKY_{prefix}_{name}", raising=False)
    broker = Mosquitto(tmp_path_factory.mktemp("broker"))
    yield broker
    broker.stop()
