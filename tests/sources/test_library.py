import hashlib
import re
import time
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest
from prefect import flow

from erse_engine import ErseError
from erse_engine.config.read_options import ReadOptions
from erse_engine.sources import library
from erse_engine.sources.library import Source
from erse_engine.sources.wanted_files import WantedFile
from erse_flows import monthly
from support.servers import dripping_server, free_port, http_server
from support.synthetic import frame, library_text, library_zip

FILE = library_zip(frame())


@pytest.fixture
def pauses(monkeypatch):
    """The pauses that a server asks for, which are noted instead of taken. Prefect's own are cut to nothing."""
    taken = []
    monkeypatch.setattr(library, "sleep", taken.append)
    monkeypatch.setattr(monthly.fetch, "retry_delay_seconds", [0.01])
    return taken


@pytest.fixture
def fetched(prefect_api, pauses):
    """Fetches the file Six through the flow's task, which retries."""

    wanted = WantedFile("u", "Six", ReadOptions())
    return lambda source: flow(lambda: monthly.fetch(source, wanted), name="fetch")()


def source(server, tmp_path, timeout=5):
    return Source(f"http://{server.address}/ftp", tmp_path / "raw", timeout)


def test_the_pauses_between_attempts_grow():
    assert monthly.fetch.retry_delay_seconds == [1, 3, 9]


def test_passing_faults_are_retried_no_sooner_than_the_server_asks(tmp_path, fetched, pauses, caplog):
    caplog.set_level("INFO", "erse_engine")
    broken = (200, {"Content-Length": len(FILE)}, FILE[:100])
    answers = iter([(503, {}, b""), broken, (429, {"Retry-After": 20}, b""), (200, {}, FILE)])
    with http_server(lambda _: next(answers)) as server:
        assert fetched(source(server, tmp_path)).data == FILE
    assert re.findall(r"trying again in (\d+) s", caplog.text) == ["1", "3", "20"]
    (rest,) = pauses
    assert 9 < rest <= 20
    assert server.requests[0].path == "/ftp/Six_CSV.zip"
    assert server.requests[0].headers["User-Agent"].startswith("erse-engine/")


def test_a_silent_server_times_out(tmp_path, fetched):
    with (
        http_server(lambda _: time.sleep(1)) as server,
        pytest.raises(ErseError, match=r"no answer within 0.05 s, in 4 attempts"),
    ):
        fetched(source(server, tmp_path, timeout=0.05))


def test_no_server_at_all_is_named(tmp_path, fetched):
    with pytest.raises(ErseError, match=r"Six_CSV.zip.*no connection.*4 attempts"):
        fetched(Source(f"http://127.0.0.1:{free_port()}", tmp_path, 1))


@pytest.mark.parametrize(
    ("validator", "condition"), [("ETag", "If-None-Match"), ("Last-Modified", "If-Modified-Since")]
)
def test_an_unchanged_file_is_not_transferred_again(project, validator, condition):
    def answer(request):
        return (304, {}, b"") if request.headers[condition] == "same" else (200, {validator: "same"}, FILE)

    kept = project.home / "raw" / hashlib.sha256(FILE).hexdigest()
    with http_server(answer) as server:
        project.run(source=f"http://{server.address}", estimators="ew")
        assert kept.read_bytes() == FILE
        project.run(source=f"http://{server.address}")
        kept.write_bytes(b"damaged")
        project.run(source=f"http://{server.address}")
    assert [request.status for request in server.requests] == [200, 304, 200]
    assert kept.read_bytes() == FILE


@pytest.mark.parametrize(
    ("answer", "cause", "attempts"),
    [
        ((404, {}, b"gone"), "HTTP 404", 1),
        ((401, {}, b""), "HTTP 401", 1),
        ((500, {}, b""), "HTTP 500", 4),
        ((200, {}, b"\n<!DOCTYPE html><title>Log in</title>"), "HTML page", 1),
        ((200, {"ETag": "x"}, FILE[:-200]), "zip", 1),
        ((200, {"Content-Length": 10**12}, b""), "larger than the limit", 1),
    ],
)
@pytest.mark.usefixtures("prefect_api", "pauses")
@pytest.mark.long
def test_a_bad_download_is_named_without_its_password_and_nothing_of_it_is_stored(
    project, erse, answer, cause, attempts
):
    with http_server(lambda _: answer) as server:
        errors = erse("run", "--source", f"http://me:hunter2@{server.address}/?key=hunter2", code=1).err
    failure = project.value("SELECT message FROM runs")
    assert "Six_CSV.zip" in failure
    assert cause in failure
    assert len(server.requests) == attempts
    assert server.requests[0].headers["Authorization"] == "Basic bWU6aHVudGVyMg=="
    assert project.value("SELECT count(*) FROM returns") == 0
    assert not (project.home / "raw").exists()
    stored = project.query("FROM runs").to_csv() + project.query("FROM notifications").to_csv()
    assert "hunter2" not in stored + errors + (project.home / "reports" / "index.html").read_text()


def test_a_download_of_unannounced_length_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(library, "MAX_DOWNLOAD_BYTES", 1000)
    with (
        http_server(lambda _: (200, {"Content-Length": None}, FILE)) as server,
        pytest.raises(ErseError, match="limit"),
    ):
        source(server, tmp_path).fetch("Six")


def test_a_folder_may_hold_unzipped_files_in_any_letter_case(tmp_path):
    (tmp_path / "six.CSV").write_text(library_text(frame()))
    assert Source(str(tmp_path), tmp_path, 1).fetch("Six").name == "six.CSV"
    with pytest.raises(ErseError, match=r"Neither Ten_CSV.zip nor Ten.csv is in"):
        Source(str(tmp_path), tmp_path, 1).fetch("Ten")


def test_a_retry_after_date_is_honoured(tmp_path, fetched, pauses):
    date = format_datetime(datetime.now(UTC) + timedelta(seconds=55), usegmt=True)
    answers = iter([(503, {"Retry-After": date}, b""), (200, {}, FILE)])
    with http_server(lambda _: next(answers)) as server:
        fetched(source(server, tmp_path))
    assert 30 < pauses[0] <= 55


def test_an_etag_that_cannot_be_sent_back_is_not(tmp_path):
    with http_server(lambda _: (200, {"ETag": '"größe"'}, FILE)) as server:
        source(server, tmp_path).keep(source(server, tmp_path).fetch("Six"))
        assert source(server, tmp_path).fetch("Six").data == FILE


@pytest.mark.parametrize("sent_at_once", [b"", b"HTTP/1.1 200 OK\r\nContent-Length: 9999\r\n\r\n"])
def test_a_server_that_drips_its_headers_or_its_body_meets_a_deadline(tmp_path, monkeypatch, sent_at_once):
    monkeypatch.setattr(library, "SPARE_SECONDS", 0)
    with (
        dripping_server(sent_at_once) as server,
        pytest.raises(ErseError, match=r"did not arrive within 2 s"),
    ):
        source(server, tmp_path, timeout=0.5).fetch("Six")
