"""A sound copy is never replaced by a damaged one."""

import os
import shutil

import pytest

from erse_engine import ErseError
from erse_engine.store.files import database, integrity
from support.project import Project
from support.synthetic import frame

BLOCK = 2**18


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("finished"))
    project.configure(top='estimators = ["erse"]')
    project.release(frame(30))
    project.run(through="2002-04")
    return project


@pytest.fixture
def stored(finished, project):
    shutil.copytree(finished.folder, project.folder, dirs_exist_ok=True)
    return project


def overwrite(file, offset, data):
    with file.open("r+b") as opened:
        opened.seek(offset)
        opened.write(data)


def with_noise(file):
    for offset in range(file.stat().st_size // 2, file.stat().st_size - BLOCK, BLOCK):
        overwrite(file, offset, b"noise" * 800)


DAMAGE = {
    "noise": with_noise,
    "zeroed": lambda file: overwrite(file, 0, bytes(file.stat().st_size)),
    "header": lambda file: overwrite(file, 4096, b"noise" * 1600),
    "cut": lambda file: os.truncate(file, file.stat().st_size // 2),
    "end cut": lambda file: os.truncate(file, file.stat().st_size - 3 * BLOCK),
    "empty": lambda file: os.truncate(file, 0),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_run_recovers_from_the_published_file_and_says_so(stored, caplog, kind):
    DAMAGE[kind](stored.private)
    assert stored.run().results["u"].new_months == 2
    assert "was damaged" in caplog.text
    assert stored.rows("SELECT title FROM notifications") == [("[erse] WARNING database recovered",)]
    assert stored.value("SELECT count(covariance) FROM covariances") == 7 * 36


def test_the_quick_check_passes_a_sound_file_and_finds_one_changed_byte_in_any_block(stored):
    n_blocks = stored.private.stat().st_size // BLOCK
    assert integrity._checksums_hold(stored.private, BLOCK, n_blocks)
    sound = stored.private.read_bytes()
    for offset in range(integrity.HEADER_BYTES + 3, len(sound), BLOCK + 1001):
        overwrite(stored.private, offset, bytes([sound[offset] ^ 1]))
        assert not integrity._checksums_hold(stored.private, BLOCK, n_blocks)
        overwrite(stored.private, offset, sound[offset : offset + 1])


def test_with_both_files_damaged_neither_is_touched(stored):
    for file in (stored.private, stored.database):
        with_noise(file)
    before = stored.private.read_bytes(), stored.database.read_bytes()
    with pytest.raises(ErseError, match=r"Restore erse\.duckdb from a backup"):
        stored.run()
    assert (stored.private.read_bytes(), stored.database.read_bytes()) == before


def test_a_damaged_published_file_is_replaced(stored):
    with_noise(stored.database)
    stored.run()
    assert integrity.damage(stored.database) is None


def test_damage_during_a_run_is_not_published(stored, monkeypatch):
    checkpoint, before = database.checkpoint, stored.database.read_bytes()
    monkeypatch.setattr(database, "checkpoint", lambda path: (checkpoint(path), with_noise(path)))
    with pytest.raises(ErseError):
        stored.run()
    assert stored.database.read_bytes() == before
