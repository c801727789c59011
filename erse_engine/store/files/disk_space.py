"""Whether the home's disk has room for a run."""

import errno
import os
import shutil

from erse_engine.atomic_files import remove_leftovers
from erse_engine.config.home import Home
from erse_engine.errors import StoreError

# For a month's rows, the pages and Prefect's records.
SPARE_BYTES = 16 * 10**6


def require_disk_space(home: Home) -> None:
    """A full disk is best found before anything has been written to it. The caller holds the lock."""
    for folder in (home.root, home.private.parent, home.access, home.raw, home.reports, home.targets):
        remove_leftovers(folder)
    needed = SPARE_BYTES + max(
        path.stat().st_size if path.exists() else 0 for path in (home.private, home.published)
    )
    if (free := shutil.disk_usage(home.root).free) < needed:
        raise StoreError(
            f"{os.strerror(errno.ENOSPC)}: {home.root} has {free / 1e6:,.0f} MB free, and a run needs "
            f"{needed / 1e6:,.0f} MB for a copy of the database."
        )
