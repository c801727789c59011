"""Getting a library file from the library, a mirror or a folder, and keeping it by its hash."""

import hashlib
import json
import logging
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cached_property
from pathlib import Path
from time import monotonic, sleep
from typing import Self
from urllib.parse import urlsplit, urlunsplit
from urllib.request import url2pathname

import httpx

from erse_engine.atomic_files import write_atomically
from erse_engine.config.home import Home
from erse_engine.config.settings import Settings
from erse_engine.deadline import within
from erse_engine.errors import SourceError, without_secrets
from erse_engine.sources.reader.formats.opening import load_bytes
from erse_engine.sources.size_limits import MAX_DOWNLOAD_BYTES
from erse_engine.version import engine_version

log = logging.getLogger(__name__)

# Seconds before each further attempt.
BACKOFF = (1.0, 3.0, 9.0)
LONGEST_RETRY_AFTER = 60.0
SPARE_SECONDS = 10


@dataclass(frozen=True)
class Download:
    """A file's bytes. `validators` are the headers with which to ask whether it has changed."""

    name: str
    data: bytes = field(repr=False)
    validators: dict[str, str] = field(default_factory=dict)

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.data).hexdigest()


class TryAgain(SourceError):
    """A fault that may pass. The caller asks again after the next pause of `BACKOFF`."""


class _Transient(Exception):
    def __init__(self, cause: str, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class Source:
    """One run's access to `address`. Each file is fetched once, so all universes see the same release."""

    def __init__(self, address: str, raw_folder: Path, timeout: float) -> None:
        self._address, self._raw_folder, self._timeout = address, raw_folder, timeout
        self._shown = without_secrets(address)
        self._fetched: dict[str, Download | SourceError] = {}
        self._attempts: Counter[str] = Counter()
        self._not_before = 0.0
        # For all attempts at a file together: enough for each to time out.
        self._deadline = (len(BACKOFF) + 1) * timeout + SPARE_SECONDS
        self._seconds_spent: defaultdict[str, float] = defaultdict(float)

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(settings.source.get_secret_value(), Home(settings.home).raw, settings.fetch_timeout)

    def fetch(self, library_file: str) -> Download:
        """Make one attempt, unless the file has already come or failed for good."""
        if library_file not in self._fetched:
            try:
                self._fetched[library_file] = self._fetch(library_file)
            except TryAgain:
                raise
            except SourceError as error:
                self._fetched[library_file] = error
        result = self._fetched[library_file]
        if isinstance(result, SourceError):
            raise result
        return result

    def keep(self, download: Download) -> None:
        """Call this once the file has proved readable."""
        write_atomically(self._raw_folder / download.sha256, download.data)
        if download.validators:
            record = {"sha256": download.sha256, "validators": download.validators}
            write_atomically(self._record_path(download.name), json.dumps(record).encode())

    def kept(self, name: str, sha256: str) -> Download | None:
        path = self._raw_folder / sha256
        download = Download(name, path.read_bytes()) if path.is_file() else None
        return download if download and download.sha256 == sha256 else None

    def _fetch(self, library_file: str) -> Download:
        scheme = self._address.partition("://")[0].lower() if "://" in self._address else ""
        if scheme in ("http", "https"):
            return self._attempt(f"{library_file}_CSV.zip")
        if scheme not in ("", "file"):
            raise SourceError(f"The source {self._shown} is neither an http(s) address nor a folder.")
        folder = url2pathname(urlsplit(self._address).path) if scheme else self._address
        return _from_folder(Path(folder).expanduser(), library_file)

    def _attempt(self, name: str) -> Download:
        if (wait := self._not_before - monotonic()) > 0:
            sleep(wait)
        self._attempts[name] += 1
        began, left = monotonic(), self._deadline - self._seconds_spent[name]
        try:
            return within(left, lambda: self._download(name, began + left))
        except TimeoutError:
            raise self._failure(name, f"it did not arrive within {self._deadline:g} s") from None
        except _Transient as error:
            self._seconds_spent[name] += monotonic() - began
            attempts = self._attempts[name]
            if attempts > len(BACKOFF):
                raise self._failure(name, f"{error}, in {attempts} attempts") from None
            self._not_before = monotonic() + error.retry_after
            log.info(
                "%s: %s; trying again in %.0f s.", name, error, max(BACKOFF[attempts - 1], error.retry_after)
            )
            raise TryAgain(f"{name}: {error}") from None

    def _download(self, name: str, until: float) -> Download:
        previous, conditions = self._previous(name)
        headers = {"User-Agent": f"erse-engine/{engine_version()}", "Accept-Encoding": "identity"}
        try:
            parts = urlsplit(self._address)
            url = urlunsplit(parts._replace(path=f"{parts.path.rstrip('/')}/{name}"))
            with httpx.stream(
                "GET", url, headers=headers | conditions, timeout=self._timeout, follow_redirects=True
            ) as response:
                if response.status_code == 304 and previous:
                    return previous
                self._check_status(name, response)
                data = self._read_body(name, response, until)
        except httpx.TimeoutException:
            raise _Transient(f"no answer within {self._timeout:g} s") from None
        except httpx.ConnectError as error:
            raise _Transient(f"no connection ({error})") from None
        except httpx.TransportError as error:
            raise _Transient(f"the transfer broke ({type(error).__name__})") from None
        except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
            raise self._failure(
                name, f"the address or the answer is unusable ({type(error).__name__})"
            ) from None
        if data.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
            raise self._failure(
                name, "the server sent an HTML page, such as a login or error page, not the file"
            )
        asked_with = {"etag": "If-None-Match", "last-modified": "If-Modified-Since"}
        return Download(
            name, data, {ask: response.headers[h] for h, ask in asked_with.items() if h in response.headers}
        )

    def _check_status(self, name: str, response: httpx.Response) -> None:
        status = f"HTTP {response.status_code} {httpx.codes.get_reason_phrase(response.status_code)}".strip()
        if response.status_code in (408, 429) or response.status_code >= 500:
            raise _Transient(
                status, min(_seconds_asked(response.headers.get("retry-after", "")), LONGEST_RETRY_AFTER)
            )
        if response.status_code in (401, 403):
            raise self._failure(name, f"{status}; check the user and password in the source's address")
        if response.status_code != 200:
            raise self._failure(name, f"{status}; check the source and the file's name")

    def _read_body(self, name: str, response: httpx.Response, until: float) -> bytes:
        too_large = self._failure(name, f"it is larger than the limit of {MAX_DOWNLOAD_BYTES // 2**20} MiB")
        if int(response.headers.get("content-length", 0)) > MAX_DOWNLOAD_BYTES:
            raise too_large
        body = bytearray()
        for chunk in response.iter_bytes():
            body += chunk
            if len(body) > MAX_DOWNLOAD_BYTES:
                raise too_large
            if monotonic() > until:
                raise TimeoutError
        return bytes(body)

    def _previous(self, name: str) -> tuple[Download | None, dict[str, str]]:
        try:
            record = json.loads(self._record_path(name).read_bytes())
            previous = self.kept(name, record["sha256"])
            return previous, _sendable(record["validators"]) if previous else {}
        except (OSError, ValueError, KeyError):
            return None, {}

    def _record_path(self, name: str) -> Path:
        key = hashlib.sha256(f"{self._shown}/{name}".encode()).hexdigest()[:16]
        return self._raw_folder / f"validators-{key}.json"

    def _failure(self, name: str, cause: str) -> SourceError:
        return SourceError(f"Cannot fetch {name} from {self._shown}: {cause}.")


def _seconds_asked(retry_after: str) -> float:
    """The header is a number of seconds, or a date."""
    with suppress(ValueError):
        when = parsedate_to_datetime(retry_after)
        return max(0.0, (when.replace(tzinfo=when.tzinfo or UTC) - datetime.now(UTC)).total_seconds())
    return float(retry_after) if retry_after.isdecimal() else 0.0


def _sendable(headers: dict[str, str]) -> dict[str, str]:
    """Without one of these the file is just transferred again."""
    return {name: value for name, value in headers.items() if value.isascii() and value.isprintable()}


def _from_folder(folder: Path, library_file: str) -> Download:
    if not folder.is_dir():
        raise SourceError(
            f"The source {without_secrets(str(folder))} is neither a folder nor an address that begins with http."
        )
    wanted = [
        f"{library_file}{ending}".lower() for ending in ("_CSV.zip", ".csv", ".zip", "_TXT.zip", ".txt")
    ]
    found = [path for path in folder.iterdir() if path.name.lower() in wanted and path.is_file()]
    if not found:
        raise SourceError(f"Neither {library_file}_CSV.zip nor {library_file}.csv is in {folder}.")
    path = min(found, key=lambda path: (wanted.index(path.name.lower()), path.name))
    if len(found) > 1:
        log.warning("%s has %d forms of %s; reading %s.", folder, len(found), library_file, path.name)
    return Download(path.name, load_bytes(path))
