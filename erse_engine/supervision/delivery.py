"""Getting one message to one target through Apprise: cut to fit, and within a deadline."""

import copy
import hashlib
import json
import logging
import re
import socket
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from itertools import chain
from typing import Any

from pydantic import SecretStr

from erse_engine.deadline import within
from erse_engine.monitoring.notices import Message

log = logging.getLogger(__name__)

SECONDS_TO_ANSWER = 20
SECONDS_TO_CONNECT = 5
# A webhook does not say what it takes. This fits the tightest of the usual ones, even as JSON.
SHORT = 1700
CUT_NOTE = "\n… Cut to fit; `erse alerts` has it all."
_APPRISE_TYPES = {
    "critical": "failure",
    "warning": "warning",
    "resolved": "success",
    "info": "info",
    "test": "info",
}


class Answer(Enum):
    """A target that is `SILENT` was reached, and may well have the message."""

    TAKEN = "took the message"
    REFUSED = "did not take the message"
    SILENT = f"did not answer within {SECONDS_TO_ANSWER} s, and may or may not have the message"
    INVALID = "is not an address that Apprise can read"

    @property
    def is_final(self) -> bool:
        """Whether to send the message again could deliver it twice."""
        return self in (Answer.TAKEN, Answer.SILENT)


@dataclass(frozen=True)
class Target:
    """`label` stands for the address in logs and tables. `client` is None if Apprise cannot read it."""

    label: str
    client: Any = field(repr=False)

    def send(self, message: Message) -> Answer:
        try:
            answer = within(SECONDS_TO_ANSWER, lambda: self._send(message)) if self.client else Answer.INVALID
        except TimeoutError:
            answer = Answer.SILENT
        if answer is not Answer.TAKEN:
            log.warning("The notification target %s %s.", self.label, answer.value)
        return answer

    def _send(self, message: Message) -> Answer:
        if _is_mail(self.client[0]) and not _can_connect(self.client[0]):
            return Answer.REFUSED
        # Some services count the title as part of the text.
        whole = _cut(message.body, self.client[0].body_maxlen - len(message.title) - 2, len)
        short = _cut(whole, SHORT - len(message.title), lambda text: len(json.dumps(text)))
        for body in dict.fromkeys([whole, short]):
            # Apprise signals failure by its result alone. As plain text, it escapes the body for each service.
            kind = _APPRISE_TYPES[message.tone]
            if self.client.notify(title=message.title, body=body, notify_type=kind, body_format="text"):
                return Answer.TAKEN
        return Answer.REFUSED


def targets(addresses: Sequence[SecretStr]) -> list[Target]:
    if not addresses:
        return []
    import apprise

    # Its own log lines can quote an address, password and all.
    logging.getLogger("apprise").disabled = True
    # Its own time limit would use threads that keep the process from ending.
    asset = apprise.AppriseAsset(
        async_mode=False, service_timeout=0, app_id="erse-engine", app_desc="erse-engine"
    )
    found = []
    # Apprise would take several addresses in one string as one client, which fails if any of them does.
    parts = (re.split(r"[\s,]+(?=\w+://)", secret.get_secret_value().strip()) for secret in addresses)
    for address in dict.fromkeys(chain.from_iterable(parts)):
        # A slow hash, so that the label is no help in guessing a weak password.
        fingerprint = hashlib.pbkdf2_hmac("sha256", address.encode(), b"erse-engine", 100_000).hex()[:8]
        services = _each_recipient(apprise.Apprise.instantiate(address, asset=asset))
        if not services:
            found.append(Target(f"invalid-{fingerprint}", None))
        for number, service in enumerate(services, 1):
            label = f"{address.partition('://')[0].lower()}-{fingerprint}" + (
                f"-{number}" if services[1:] else ""
            )
            found.append(Target(label, apprise.Apprise(_patient(service), asset=asset)))
    return found


def _is_mail(service: Any) -> bool:
    return hasattr(service, "smtp_host")


def _each_recipient(service: Any) -> list[Any]:
    """Mail fails as a whole if one recipient is refused, and the others would get it again and again."""
    if service is None or not _is_mail(service) or len(service.targets) < 2:
        return [] if service is None else [service]
    copies = [copy.copy(service) for _ in service.targets]
    for single, recipient in zip(copies, service.targets, strict=True):
        single.targets = [recipient]
    return copies


def _patient(service: Any) -> Any:
    """If Apprise gave up before our deadline, a slow target would seem to refuse what it has taken."""
    service.socket_read_timeout = max(service.socket_read_timeout, 2 * SECONDS_TO_ANSWER)
    if _is_mail(service):
        service.socket_connect_timeout = 2 * SECONDS_TO_ANSWER
    return service


def _can_connect(service: Any) -> bool:
    """Mail has one time-out for connecting and for answers, and a server that was never reached has nothing."""
    with suppress(OSError), socket.create_connection((service.smtp_host, service.port), SECONDS_TO_CONNECT):
        return True
    return False


def send_now(
    addresses: Sequence[SecretStr], message: Message, but_not: Collection[str] = ()
) -> dict[str, Answer]:
    """Past the outbox: for a test, or when the database itself may be what failed."""
    return {
        target.label: target.send(message) for target in targets(addresses) if target.label not in but_not
    }


def _cut(text: str, limit: int, size: Callable[[str], int]) -> str:
    """The most serious part of a message comes first, so its end goes."""
    if size(text) <= limit:
        return text
    text = text[: max(limit, 0)]
    while text and size(text + CUT_NOTE) > limit:
        text = text[:-10]
    return text + CUT_NOTE
