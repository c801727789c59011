"""The words for a broken limit, in messages and in JSON."""

from collections.abc import Sequence

from erse_engine.records import Breach

MOST_NAMED = 8
_OF_THE_WHOLE = {
    "cash": "cash",
    "max_turnover": "turnover",
    "max_gross": "gross exposure",
    "max_tracking_error": "tracking error",
}


def subject_of(breach: Breach) -> str:
    key, subject = breach["key"], breach["subject"]
    return f"group {subject}" if key == "groups" else _OF_THE_WHOLE.get(key, subject)


def in_words(breach: Breach) -> str:
    key, value, bound = breach["key"], breach["value"], breach["bound"]
    digits = 2 if abs(value - bound) >= 1e-4 else 5
    limit = {"groups": "its limit", "bounds": "its bound", "cash": "the mandate's"}.get(key)
    side = "above" if value > bound else "below"
    return f"{subject_of(breach)} is {value:.{digits}%}, {side} {limit or 'the'} {bound:.{digits}%}" + (
        "" if limit else f" of {key}"
    )


def listed(breaches: Sequence[Breach]) -> str:
    more = f"; and {len(breaches) - MOST_NAMED} more" if len(breaches) > MOST_NAMED else ""
    return "; ".join(map(in_words, breaches[:MOST_NAMED])) + more


def as_documents(breaches: Sequence[Breach]) -> list[dict[str, object]]:
    """With the columns of the view `breaches`."""
    return [
        {"setting": b["key"], "subject": b["subject"], "value": b["value"], "bound": b["bound"]}
        for b in breaches
    ]
