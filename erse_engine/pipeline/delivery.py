"""Getting one message to one target through Apprise: cut to fit, and within a deadline."""

import hashlib
import json
import logging
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from enum import Enum
from itertools import chain
from typing import Any

from pydantic import SecretStr

from erse_engine.deadline import within
from erse_engine.monitoring.notices import Message

log = logging.getLogger(__name__)

SECONDS_TO_ANSWER = 20
# A webhook does not say what it takes. This fits the tightest of the usual ones, even as JSON.
SHORT = 1700
CUT_NOTE = "\n… Cut to fit; `erse alerts` has it all."
_APPRISE_TYPES = {"critical": "failure", "warning": "warning", "resolved": "success", "test": "info"}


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
        client = apprise.Apprise(asset=asset)
        if service := apprise.Apprise.instantiate(address, asset=asset):
            # By default it gives up after 4 s, and a slow target would get the message again and again.
            service.socket_read_timeout = max(service.socket_read_timeout, 2 * SECONDS_TO_ANSWER)
            client.add(service)
        # A slow hash, so that the label is no help in guessing a weak password.
        fingerprint = hashlib.pbkdf2_hmac("sha256", address.encode(), b"erse-engine", 100_000).hex()[:8]
        scheme = address.partition("://")[0].lower() if client else "invalid"
        found.append(Target(f"{scheme}-{fingerprint}", client or None))
    return found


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
