import gc
import logging
import os
import shutil
import sys
import tempfile
from contextlib import chdir
from functools import cache
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

pytest.register_assert_rewrite("support")

# None of the developer's settings, and no telemetry. Prefect reads these when it is imported.
_prefect_home = tempfile.TemporaryDirectory(prefix="erse-tests-")
for _name in [name for name in os.environ if name.startswith(("ERSE_", "PREFECT_"))]:
    del os.environ[_name]
os.environ.update(
    PREFECT_HOME=_prefect_home.name,
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    DO_NOT_TRACK="1",
    OPENBLAS_NUM_THREADS="1",
)

from prefect.settings import temporary_settings  # noqa: E402

from erse_engine.sources.library import Source  # noqa: E402
from erse_engine.studies.panels import paper_panel  # noqa: E402
from erse_flows import cli  # noqa: E402
from erse_flows.server import flush_to_server  # noqa: E402
from support.project import Project  # noqa: E402
from support.servers import shared_prefect_server  # noqa: E402

# Most of a small run's time is spent waiting for the disk.
if Path("/dev/shm").is_dir() and shutil.disk_usage("/dev/shm").free > 4e9:
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    # Otherwise each full collection walks through all that Prefect and pandas have defined.
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module", autouse=True)
def _own_folder_for_wider_fixtures(tmp_path_factory):
    """They are set up before a test has its folder, and must not find the erse.toml of an earlier module."""
    with chdir(tmp_path_factory.mktemp("module")):
        yield


@pytest.fixture(autouse=True)
def _own_folder_and_environment(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path)
    logger = logging.getLogger("erse_engine")
    monkeypatch.setattr(logger, "handlers", [])
    monkeypatch.setattr(logger, "propagate", True)
    # A home that cannot be written has its logbook in these.
    outside = str(tmp_path_factory.mktemp("outside"))
    monkeypatch.setattr(tempfile, "tempdir", outside)
    with mock.patch.dict(os.environ, XDG_STATE_HOME=outside, TMPDIR=outside):
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and expected figures beside the checkout."""
    if not (SHARED / "data").is_dir():
        message = "needs the reference data in ../shared"
        pytest.fail(message) if os.environ.get("CI") else pytest.skip(message)
    return SHARED


@pytest.fixture(scope="session")
def real_panel(shared, tmp_path_factory):
    """A function from a universe's name to its panel, with the paper's span and cleaning."""
    source = Source(str(shared / "data" / "library"), tmp_path_factory.mktemp("raw"), 30)
    return cache(lambda universe: paper_panel(universe, source.fetch))


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture
def erse(capsys, monkeypatch):
    """Runs a command in this process, and gives what it wrote to both streams. Flows need `prefect_api`."""

    def run(*arguments, code=0):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["erse", *map(str, arguments)])
        with mock.patch.dict(os.environ), pytest.raises(SystemExit) as ended:
            cli.main()
        captured = capsys.readouterr()
        assert ended.value.code == code, captured.err
        return captured

    return run


@pytest.fixture(scope="session")
def _prefect_server(tmp_path_factory, worker_id):
    base = tmp_path_factory.getbasetemp()
    with shared_prefect_server(base if worker_id == "master" else base.parent, worker_id) as url:
        yield url


@pytest.fixture
def prefect_api(_prefect_server, _own_folder_and_environment):
    """A real Prefect server, configured for this process and the commands that it starts."""
    os.environ["PREFECT_API_URL"] = _prefect_server
    with temporary_settings({"PREFECT_API_URL": _prefect_server}):
        yield _prefect_server
        flush_to_server()
