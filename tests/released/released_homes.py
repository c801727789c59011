"""The recorded homes, unpacked as projects that work on any date."""

import os
import shutil
import tarfile
import time
from pathlib import Path

from support.project import Project

HERE = Path(__file__).parent
RELEASED_FORMATS = ("0001", "0002")


def unpacked(database_format, folder):
    project = Project(folder)
    with tarfile.open(HERE / f"home_{database_format}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    save_holdings(project)
    os.chdir(folder)
    return project


def bring_next_month(project):
    shutil.copytree(project.folder / "next", project.folder, dirs_exist_ok=True)
    save_holdings(project)


def save_holdings(project):
    """Holdings must be newer than the last orders, also if the clock is behind the time of the recording."""
    holdings = project.folder / "holdings.csv"
    if holdings.exists():
        last_orders = project.value("SELECT epoch(max(made_at)) FROM rebalances")
        saved_at = max(time.time(), last_orders + 1)
        os.utime(holdings, (saved_at, saved_at))
