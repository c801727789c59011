"""The step `notify`: deliver the outbox through Apprise."""

import hashlib
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from typing import TYPE_CHECKING, Any

from pydantic import SecretStr

from erse_engine.config.home import Home
from erse_engine.config.loading import notify_addresses
from erse_engine.errors import describe
from erse_engine.monitoring.notices import Message
from erse_engine.store import outbox, runs
from erse_engine.store.session import transaction

if TYPE_CHECKING:
    from erse_engine.pipeline.run import Run

log = logging.getLogger(__name__)

_APPRISE_TYPES = {"critical": "failure", "warning": "warning", "resolved": "success", "test": "info"}


@dataclass(frozen=True)
class Target:
    """`label` stands for the address in logs and tables. `client` is None if Apprise cannot read it."""

    label: str
    client: Any = field(repr=False)

    def send(self, message: Message) -> bool:
        # Apprise signals failure by its result alone. As plain text, it escapes the body for each service.
        delivered = self.client is not None and bool(
            self.client.notify(
                title=message.title,
                body=message.body,
                notify_type=_APPRISE_TYPES[message.tone],
                body_format="text",
            )
        )
        if not delivered:
            cause = (
                "is not an address that Apprise can read"
                if self.client is None
                else "did not take the message"
            )
            log.warning("The notification target %s %s.", self.label, cause)
        return delivered


def targets(addresses: Sequence[SecretStr]) -> list[Target]:
    if not addresses:
        return []
    import apprise

    # Its own log lines can quote an address, password and all.
    logging.getLogger("apprise").disabled = True
    found = []
    # Apprise would take several addresses in one string as one client, which fails if any of them does.
    parts = (re.split(r"[\s,]+(?=\w+://)", secret.get_secret_value()) for secret in addresses)
    for address in dict.fromkeys(chain.from_iterable(parts)):
        client = apprise.Apprise(asset=apprise.AppriseAsset(app_id="erse-engine", app_desc="erse-engine"))
        usable = client.add(address)
        # A slow hash, so that the label is no help in guessing a weak password.
        fingerprint = hashlib.pbkdf2_hmac("sha256", address.encode(), b"erse-engine", 100_000).hex()[:8]
        service = address.partition("://")[0].lower() if usable else "invalid"
        found.append(Target(f"{service}-{fingerprint}", client if usable else None))
    return found


def notify(run: "Run") -> None:
    run.undelivered = _deliver(run.home, run.settings.notify)


def _deliver(home: Home, addresses: Sequence[SecretStr]) -> int:
    """Send each pending message to the targets that lack it, and give the number that stay pending."""
    with transaction(home.private) as session:
        pending = outbox.pending(session)
        # A run by hand may lack the addresses that the scheduled one has, and must leave its messages to that.
        if not addresses and runs.has_notified_lately(session):
            return len(pending)
    all_targets = targets(addresses) if pending else []
    failed: set[str] = set()
    undelivered = 0
    for waiting in pending:
        message_id, message, reached = waiting.message_id, waiting.message, waiting.reached
        for target in all_targets:
            # After one failure a target gets nothing more in this run, which keeps its messages in order.
            if target.label in reached or target.label in failed:
                continue
            delivered = target.send(message)
            (reached if delivered else failed).add(target.label)
            with transaction(home.private) as session:
                outbox.record_attempt(session, message_id, target.label, delivered)
        if all(target.label in reached for target in all_targets):
            with transaction(home.private) as session:
                outbox.close(session, message_id)
        else:
            undelivered += 1
    return undelivered


def send_now(addresses: Sequence[SecretStr], message: Message) -> dict[str, bool]:
    """Past the outbox: for a test, or when the database itself is what failed."""
    return {target.label: target.send(message) for target in targets(addresses)}


@contextmanager
def reporting_failure() -> Iterator[None]:
    """When a whole run fails, the outbox or the settings may be what is broken. This needs neither."""
    try:
        yield
    except Exception as error:
        send_now(notify_addresses(), Message("critical", "[erse] CRITICAL failed_run", describe(error)))
        raise
