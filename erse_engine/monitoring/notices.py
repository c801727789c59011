"""What is worth telling people about a change in the episodes, and the message that tells it."""

from collections.abc import Sequence
from dataclasses import dataclass

from erse_engine.monitoring.episodes import Episode
from erse_engine.monitoring.rule_kinds import (
    FOREMOST,
    GRAVEST,
    MANDATE_RULES,
    ON_UNCONSTRAINED_WEIGHTS,
    OPERATIONAL_RULES,
)
from erse_engine.wording import alert_name

TONES = ("critical", "warning", "resolved")


@dataclass(frozen=True)
class Notice:
    """`event` is opened, escalated or resolved. An episode that was `missed` came and went between two runs."""

    universe: str
    event: str
    episode: Episode
    missed: bool = False

    @property
    def tone(self) -> str:
        return "resolved" if self.event == "resolved" and not self.missed else self.episode.announced


@dataclass(frozen=True)
class Message:
    """`tone` is critical, warning, resolved, info or test."""

    tone: str
    title: str
    body: str


def notices(
    universe: str, before: Sequence[Episode], after: Sequence[Episode], *, backfill: bool
) -> list[Notice]:
    """Compare the episodes that were open `before` with all that have been open since.

    A `backfill` has worked through history, of which only the present matters. Otherwise an episode
    that came and went in missed months is reported too.
    """

    def identity(episode: Episode) -> tuple[object, ...]:
        return episode.rule, episode.subject, None if backfill else episode.opened_as_of

    known = {identity(episode): episode for episode in before}
    carried = {(e.rule, e.subject, e.opened_as_of) for e in before if e.rule in OPERATIONAL_RULES}
    found = []
    for episode in after:
        # Only an operational episode is carried through a backfill, and so can be seen to end.
        was_open = (episode.rule, episode.subject, episode.opened_as_of) in carried
        if episode.resolved_as_of and backfill and not was_open:
            continue
        earlier = known.pop(identity(episode), None)
        if episode.resolved_as_of:
            found.append(Notice(universe, "resolved", episode, missed=earlier is None))
        elif earlier is None:
            found.append(Notice(universe, "opened", episode))
        elif (earlier.announced, episode.announced) == ("warning", "critical") or (
            earlier.acknowledged_at and not episode.acknowledged_at
        ):
            found.append(Notice(universe, "escalated", episode))
    return found + [Notice(universe, "resolved", episode) for episode in known.values()]


def compose(news: Sequence[Notice], *, has_mandates: bool = False) -> Message:
    """One message for all that has happened to a universe, the most urgent first."""
    ordered = sorted(
        news, key=lambda n: urgency(n.episode.rule, n.tone, has_mandates=has_mandates, missed=n.missed)
    )
    first, *rest = ordered
    n_critical = sum(notice.tone == "critical" for notice in rest) if first.tone != "critical" else 0
    more = f" (and {len(rest)} more{f', {n_critical} critical' if n_critical else ''})" if rest else ""
    prefix = "" if first.tone == "resolved" else f"{first.tone.upper()} "
    event = "opened and resolved" if first.missed else first.event
    whose = f" for {first.episode.subject}" if first.episode.rule in MANDATE_RULES else ""
    title = f"[erse] {first.universe}: {prefix}{first.episode.rule} {event}{whose}{more}"
    tone = min((notice.tone for notice in news), key=TONES.index)
    return Message(tone, title, "\n\n".join(_paragraph(notice) for notice in ordered))


def urgency(rule: str, tone: str, *, has_mandates: bool, missed: bool = False) -> tuple[object, ...]:
    """A key for sorting, the most urgent first."""
    foremost = rule in FOREMOST and tone != "resolved" and (not missed or rule == "mandate_loss")
    last = has_mandates and rule in ON_UNCONSTRAINED_WEIGHTS
    return last, not foremost, TONES.index(tone), missed, (*FOREMOST, *GRAVEST, rule).index(rule)


def _paragraph(notice: Notice) -> str:
    episode = notice.episode
    name = alert_name(notice.universe, episode.rule, episode.subject)
    if notice.event != "resolved":
        since = f"open since {episode.opened_as_of:%Y-%m}"
        return f"{name} {notice.event}: {episode.announced}, {since}.\n{episode.message}"
    ended = f"in {episode.resolved_as_of:%Y-%m}" if episode.resolved_as_of else "by a restatement"
    return (
        f"{name} resolved {ended}; it had opened in {episode.opened_as_of:%Y-%m}.\nIt was: {episode.message}"
    )
