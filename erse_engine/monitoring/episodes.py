"""An alert is an episode: it opens when a rule first finds something, and resolves when that is gone."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date

# These are about running the engine, not about an edition's numbers.
OPERATIONAL_RULES = frozenset(
    {"failed_run", "stale_data", "mandate_fallback", "bound_in_doubt", "stale_holdings", "limits_broken"}
)


@dataclass(frozen=True)
class Finding:
    severity: str
    message: str


@dataclass(frozen=True)
class Episode:
    """`severity` is the worst so far, and `announced` the worst since people were first told.

    Only a rise in the latter is news, so that a value near a threshold does not alert again and again.
    """

    rule: str
    subject: str
    severity: str
    current_severity: str | None
    opened_as_of: date
    resolved_as_of: date | None
    message: str
    announced: str


class Episodes:
    """One universe's episodes, carried forward from those that are open."""

    def __init__(self, already_open: Iterable[Episode]) -> None:
        self._open = {(episode.rule, episode.subject): episode for episode in already_open}
        self._resolved: list[Episode] = []

    def all(self) -> list[Episode]:
        return [*self._resolved, *self._open.values()]

    def open_subjects(self, rule: str) -> frozenset[str]:
        return frozenset(subject for open_rule, subject in self._open if open_rule == rule)

    def observe_all(self, rule: str, as_of: date, findings: Mapping[str, Finding]) -> None:
        """Take a rule's findings by subject. An open episode without one is resolved."""
        for subject in sorted(self.open_subjects(rule) | findings.keys()):
            self.observe(rule, as_of, findings.get(subject), subject)

    def observe(self, rule: str, as_of: date, finding: Finding | None, subject: str = "") -> None:
        episode = self._open.get((rule, subject))
        if finding is None:
            if episode:
                del self._open[rule, subject]
                self._resolved.append(replace(episode, current_severity=None, resolved_as_of=as_of))
            return
        now = finding.severity
        episode = episode or Episode(rule, subject, now, now, as_of, None, finding.message, now)
        self._open[rule, subject] = replace(
            episode,
            severity=_worse(episode.severity, now),
            current_severity=now,
            message=finding.message,
            announced=_worse(episode.announced, now),
        )

    def forget_unannounced(self, announced: Iterable[Episode]) -> None:
        """After working through history: people hear of the present, and know only what was `announced`."""
        heard = {(episode.rule, episode.subject): episode.announced for episode in announced}
        for key, episode in self._open.items():
            self._open[key] = replace(episode, announced=_worse(heard.get(key), episode.current_severity))


def _worse(*severities: str | None) -> str:
    return "critical" if "critical" in severities else "warning"
