"""Write what a release made of each file of the corpus, as in `make_readings.py 0001`.

Run this with the Python of an installation of that release's commit, whenever the corpus changes.
"""

import json
import logging
import sys
import tempfile
from pathlib import Path

from file_corpus import corpus, reading, summary
from home_recording import require_release

from erse_engine import read_returns

RELEASES = {"0001": ("0.1.0", "39c66c4"), "0002": ("0.2.0", "a264372")}


def verdict(case, found):
    """A wrong reading is recorded as it was. A right one is the case's own truth."""
    if found is None:
        return "refused"
    return "right" if case.truth and found == summary(case.truth, case.holdings_kind) else found


def main(format_version):
    from erse_engine.sources.reader.holdings import read_holdings

    require_release(*RELEASES[format_version])
    logging.disable()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "file.csv"
        lines = [
            json.dumps(name)
            + ": "
            + json.dumps(verdict(case, reading(case, path, read_returns, read_holdings)))
            for name, case in corpus().items()
        ]
    Path(__file__).with_name(f"readings_{format_version}.json").write_text(
        "{\n" + ",\n".join(lines) + "\n}\n"
    )


if __name__ == "__main__":
    main(sys.argv[1])
