"""Where things are inside ERSE_HOME."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Home:
    root: Path

    @property
    def published(self) -> Path:
        """The copy of the database that users open. Each run replaces it whole."""
        return self.root / "erse.duckdb"

    @property
    def private(self) -> Path:
        """The database that runs write to. No client opens it, so none can block or damage it."""
        return self.root / "private" / "erse.duckdb"

    @property
    def damaged(self) -> Path:
        """Where a damaged private database is put aside."""
        return self.private.with_name("damaged.duckdb")

    @property
    def lock(self) -> Path:
        return self.root / "run.lock"

    @property
    def serve_lock(self) -> Path:
        return self.root / "serve.lock"

    @property
    def serve_url(self) -> Path:
        """Holds the address of the Prefect server that `erse serve` has started."""
        return self.prefect / "serve.url"

    @property
    def logbook(self) -> Path:
        return self.root / "logbook.json"

    @property
    def raw(self) -> Path:
        return self.root / "raw"

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def targets(self) -> Path:
        return self.root / "targets"

    @property
    def access(self) -> Path:
        """Holds an empty twin of each file in targets/, which keeps its mode and group while it is withdrawn."""
        return self.private.with_name("access")

    @property
    def prefect(self) -> Path:
        return self.root / "prefect"
