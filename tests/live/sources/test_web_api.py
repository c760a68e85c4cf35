"""A Campbell logger's web API, against a server on loopback that keeps to its documents."""

import base64
import time
from datetime import timedelta

import pytest

from fastsky.live.sources import base
from tests.live.peers import WebLogger, self_signed
from tests.live.support import AT_SITE, Running, assert_complete, daytime, live, received

PASSWORD = "correct-horse"
LOGIN = "Basic " + base64.b64encode(f"keeper:{PASSWORD}".encode()).decode()


@pytest.fixture
def logger(monkeypatch):
    monkeypatch.setattr(base, "FIRST_PAUSE", 0.001)
    monkeypatch.setenv("FASTSKY_HTTP_USERNAME", "keeper")
    monkeypatch.setenv("FASTSKY_HTTP_PASSWORD", PASSWORD)
    with WebLogger() as logger:
        logger.login = LOGIN
        yield logger


@pytest.fixture
def source(logger):
    return logger.url


@pytest.mark.parametrize(("page", "count"), [(70, 400), (1, 12)])
@pytest.mark.parametrize("modes", [{"since-time"}, {"since-time", "since-record"}])
def test_each_run_fetches_what_is_new_page_by_page(logger, output, state, once, page, count, modes):
    logger.page, logger.modes, rows = page, modes, daytime(count)
    assert "its table has no records" in once()
    for part in (rows[: count // 2], [], rows[count // 2 :]):
        logger.store(part)
        assert "warning" not in once()
    assert_complete(output, rows, stamp="end")
    assert PASSWORD not in state.read_text()


def test_an_outage_of_any_kind_leaves_no_gap(logger, output):
    rows = daytime()
    logger.store(rows[:100])
    with Running(f"{logger.url}?interval=0.01&timeout=0.5", output) as feed:
        feed.wait_for_minutes(100)
        logger.faults += [
            lambda handler: time.sleep(1),
            lambda handler: handler.reply(b""),
            lambda handler: handler.reply(b'{"outcome": 14, "description": "busy"}'),
            lambda handler: handler.reply(b'{"head": {"fields": []}, "data": [{"ti'),
            lambda handler: handler.reply(b"", 503),
            lambda handler: handler.reply(b"", 401),
            lambda handler: handler.reply(b"{", **{"Content-Length": 500}),
            lambda handler: handler.wfile.write(b"no HTTP at all\r\n"),
            lambda handler: None,
        ]
        logger.store(rows[100:])
        feed.wait_for(lambda: not logger.faults)
        feed.wait_for_minutes(len(rows))
    assert feed.said("no reply within 0.5 s; trying again")
    assert_complete(output, rows, stamp="end")


@pytest.mark.parametrize("refilled", [50, 250])
def test_a_table_that_is_reset_is_read_from_its_start(logger, output, once, refilled):
    rows = daytime(100 + refilled)
    logger.store(rows[:100])
    once()
    logger.records.clear()
    logger.store(rows[100:])
    once()
    assert_complete(output, rows, stamp="end")


def test_a_clock_that_is_put_right_hides_no_record(logger, output, once):
    rows = daytime(200)
    rows[50:70] = [(time + timedelta(days=30), ghi) for time, ghi in rows[50:70]]
    for part in (rows[:70], rows[70:]):
        logger.store(part)
        once()
    assert received(output) == rows


def test_an_error_sent_as_200_is_a_failure_that_shows_no_login(logger, once):
    page = f"<h1>No table for keeper:{PASSWORD} ({LOGIN})</h1>".encode()
    logger.faults += [lambda handler: handler.reply(page)] * 4
    messages = once(code=1)
    assert "it answered 'No table for" in messages
    assert PASSWORD not in messages and LOGIN not in messages


def test_a_wrong_login_names_its_variables(logger, once, monkeypatch):
    monkeypatch.setenv("FASTSKY_HTTP_PASSWORD", "wrong-battery")
    messages = once(code=2)
    assert "FASTSKY_HTTP_PASSWORD" in messages and "wrong-battery" not in messages


def test_a_redirect_is_followed_only_on_the_same_server(logger, output, once):
    logger.store(daytime(20))
    with WebLogger() as other:
        logger.faults.append(lambda h: h.reply(b"", 302, Location=other.root + h.path))
        assert "another server" in once(code=2)
        assert other.requests == []
    logger.faults.append(lambda h: h.reply(b"", 307, Location="/api" + h.path))
    once()
    assert received(output) == daytime(20)


def test_a_wrong_column_loses_no_record(logger, output, once):
    logger.store(daytime(20))
    assert "SlrW_Avg" in once("--column", "ghi=absent", code=2)
    once()
    assert received(output) == daytime(20)


def test_https_needs_a_certificate_that_is_trusted(tmp_path, output):
    certificate = self_signed(tmp_path)
    with WebLogger(certificate=certificate) as logger:
        logger.store(daytime())
        refused = live(logger.url, "--once", *AT_SITE)
        assert (refused.exit_code, "?ca=FILE" in refused.stderr, logger.requests) == (2, True, [])
        live(f"{logger.url}?ca={certificate[0]}", "--once", "-o", output, *AT_SITE)
    assert_complete(output, daytime(), stamp="end")


@pytest.mark.parametrize("refilled", [50, 250])
@pytest.mark.parametrize("modes", [{"since-time"}, {"since-time", "since-record"}])
def test_a_reset_is_noticed_after_a_stamp_in_the_future(logger, output, once, refilled, modes):
    logger.modes, rows = modes, daytime(100 + refilled)
    rows[80:100] = [(time.replace(year=2090), ghi) for time, ghi in rows[80:100]]
    for part in (rows[:100], rows[100:]):
        logger.records.clear()
        logger.store(part)
        once()
    once()
    assert received(output) == rows
