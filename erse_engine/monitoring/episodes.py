"""Alerts as episodes: one opens when a rule first finds something, and resolves when that is gone."""

import json
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, datetime

from erse_engine.monitoring.rule_kinds import OPERATIONAL_RULES

# An acknowledged episode is heard again when it has a new part, or one that has grown by this factor.
MUCH_WORSE = 1.5


@dataclass(frozen=True)
class Finding:
    """`sizes` say how far each of its parts goes, if the rule has such a measure."""

    severity: str
    message: str
    sizes: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Episode:
    """`severity` is the worst so far, and `announced` the worst since people were first told, or acknowledged it.

    Only a rise in the latter is news, so that a value near a threshold does not alert again and again. The sizes
    are those of the finding, as JSON. Nobody is told of an episode while its rule is `muted`.
    """

    rule: str
    subject: str
    severity: str
    current_severity: str | None
    opened_as_of: date
    resolved_as_of: date | None
    message: str
    announced: str
    sizes: str | None = None
    acknowledged_at: datetime | None = None
    acknowledged_sizes: str | None = None
    muted: bool = False


class Episodes:
    """One universe's episodes, carried forward from those that are open."""

    def __init__(self, already_open: Iterable[Episode]) -> None:
        self._open = {(episode.rule, episode.subject): episode for episode in already_open}
        self._resolved: list[Episode] = []
        self._bygone: list[Episode] = []

    def all(self) -> list[Episode]:
        return [*self._bygone, *self.worth_telling()]

    def worth_telling(self) -> list[Episode]:
        return [*self._resolved, *self._open.values()]

    @contextmanager
    def as_history(self) -> Iterator[None]:
        """Episodes that open and end inside the block are kept, and nobody is told of them."""
        known, heard_of = len(self._resolved), {(*key, e.opened_as_of) for key, e in self._open.items()}
        yield
        ended, self._resolved = self._resolved[known:], self._resolved[:known]
        for episode in ended:
            is_news = (episode.rule, episode.subject, episode.opened_as_of) in heard_of
            (self._resolved if is_news else self._bygone).append(episode)

    def opened_as_of(self, rule: str, subject: str) -> date | None:
        episode = self._open.get((rule, subject))
        return episode.opened_as_of if episode else None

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
                ended = max(as_of, episode.opened_as_of)
                self._resolved.append(replace(episode, current_severity=None, resolved_as_of=ended))
            return
        now = finding.severity
        episode = episode or Episode(rule, subject, now, now, as_of, None, finding.message, now)
        self._open[rule, subject] = replace(
            episode,
            severity=_worse(episode.severity, now),
            current_severity=now,
            message=finding.message,
            announced=_worse(episode.announced, now),
            sizes=json.dumps(finding.sizes) if finding.sizes else None,
            acknowledged_at=None if _has_worsened(episode, finding) else episode.acknowledged_at,
        )

    def observe_event(self, rule: str, as_of: date, finding: Finding | None, subject: str) -> None:
        """For a rule on what happened in one month. If it happens again in the next, that is news."""
        if (episode := self._open.get((rule, subject))) and episode.opened_as_of != as_of:
            self.observe(rule, as_of, None, subject)
        self.observe(rule, as_of, finding, subject)

    def observe_failure(self, subject: str, as_of: date, message: str | None) -> None:
        """For the rule `failed_run`. Without a `message`, that part of the run has worked."""
        self.observe("failed_run", as_of, Finding("critical", message) if message else None, subject)

    def mute(self, rules: Container[str]) -> None:
        """These rules, and no others."""
        self._open = {key: replace(e, muted=e.rule in rules) for key, e in self._open.items()}
        for ended in (self._resolved, self._bygone):
            ended[:] = [replace(e, muted=e.rule in rules) for e in ended]

    def forget_unannounced(self, announced: Iterable[Episode]) -> None:
        """After working through history: people hear of the present, and know only what was `announced`."""
        heard = {(episode.rule, episode.subject): episode for episode in announced}
        for key, episode in self._open.items():
            known = heard.get(key)
            level = _worse(known.announced if known else None, episode.current_severity)
            self._open[key] = replace(episode, announced=level)
            if known and known.announced == level and episode.rule not in OPERATIONAL_RULES:
                self._open[key] = replace(self._open[key], acknowledged_at=known.acknowledged_at)


def _has_worsened(episode: Episode, finding: Finding) -> bool:
    known = json.loads(episode.acknowledged_sizes or "{}")
    grown = any(size > MUCH_WORSE * known.get(part, 0) for part, size in finding.sizes.items())
    return grown or _worse(episode.announced, finding.severity) != episode.announced


def _worse(*severities: str | None) -> str:
    return "critical" if "critical" in severities else "warning"
