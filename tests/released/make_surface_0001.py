"""Write surface_0001.json: the public surface of release 0.1.0.

Run this with the Python of an installation of commit 39c66c4. `surface` works under later releases too.
"""

import inspect
import shutil
import tempfile
from pathlib import Path

import numpy as np
from home_recording import require_release
from surface_recording import (
    attributes,
    bases,
    both_formats,
    commands,
    erse,
    header,
    json_text,
    setting_names,
    signature,
    target_files,
    views,
)

import erse_engine
from erse_flows.monthly import monthly_run

ARCHIVE = Path(__file__).with_name("home_0001.tar.xz")
RECORD = Path(__file__).with_name("surface_0001.json")

# The header of a matrix names its assets, so it is asked for the archive's newest month.
MONTH = "2021-09"
HOLDINGS = "asset,amount\nA0,60000\nA2,40000\n"


def surface(project_folder, settings_class):
    """The installed release's surface. `project_folder` is the unpacked archive.

    Under a later release, do an `erse run` in the folder first, with or without next/. Until then the
    files in targets/ are those of 0.1.0, and the database may have a format that commands refuse.
    """
    folder = Path(project_folder).absolute()
    return {
        "commands": commands(),
        "python": {name: python_name(name) for name in (*erse_engine.__all__, "ERSE")},
        "flows": {"monthly_run": signature(monthly_run.fn)},
        "views": views(folder),
        "output": output(folder),
        "targets": target_files(folder, "core"),
        "settings": setting_names(settings_class),
    }


def python_name(name):
    value = getattr(erse_engine, name)
    if name == "Fit":
        # Some attributes exist only on an instance, and the constructor is not for users.
        fit = erse_engine.estimate(np.random.default_rng(0).normal(0, 0.04, (24, 3)))
        return {"attributes": attributes(fit)}
    if inspect.isclass(value) and issubclass(value, Exception):
        return {"bases": bases(value)}
    return signature(value) if callable(value) else {}


def output(folder):
    with tempfile.TemporaryDirectory() as scratch:
        holdings = Path(scratch, "holdings.csv")
        holdings.write_text(HOLDINGS)
        return {
            "status": both_formats(folder, "status"),
            "alerts": both_formats(folder, "alerts"),
            "weights --mandate": both_formats(folder, "weights", "--mandate", "core"),
            "weights --universe": both_formats(folder, "weights", "--universe", "funds"),
            "trades": both_formats(folder, "trades", "--mandate", "core", "--holdings", str(holdings)),
            "export": {"csv": header(erse(folder, "export", "--universe", "funds", "--month", MONTH))},
        }


if __name__ == "__main__":
    require_release("0.1.0", "39c66c4")

    # Internal, and elsewhere in later releases.
    from erse_engine.settings import Settings

    with tempfile.TemporaryDirectory() as unpacked:
        shutil.unpack_archive(ARCHIVE, unpacked, filter="data")
        RECORD.write_text(json_text(surface(unpacked, Settings)) + "\n")
