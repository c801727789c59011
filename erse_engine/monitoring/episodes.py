"""An alert is an episode: it opens when a rule first finds something, and resolves when that is gone."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date

# These are about running the engine, not about an edition's numbers.
OPERATIONAL_RULES = frozenset({"failed_run", "stale_data", "mandate_fallback"})


@dataclass(frozen=True)
class Finding:
    severity: str
    message: str


@dataclass(frozen=True)
class Episode:
    """`severity` is the worst so far, so that a value near a threshold does not alert again and again."""

    rule: str
    subject: str
    severity: str
    current_severity: str | None
    opened_as_of: date
    resolved_as_of: date | None
    message: str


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
        worst = "critical" if episode and episode.severity == "critical" else finding.severity
        opened = episode.opened_as_of if episode else as_of
        self._open[rule, subject] = Episode(
            rule, subject, worst, finding.severity, opened, None, finding.message
        )
