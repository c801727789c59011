"""What a month says of the assets that its terms name, or that are held, but that have no estimate."""

from collections.abc import Sequence

import numpy as np

from erse_engine.arrays import Vector
from erse_engine.errors import did_you_mean
from erse_engine.optimizer.market import Market
from erse_engine.optimizer.terms import Terms
from erse_engine.wording import first_few

# With more of the benchmark than this in assets that the universe lacks, tracking error is mostly a guess.
MOST_LACKING = 0.1

_HOW_TO_HOLD = "With the universe's setting min_history = 12, assets can be held once they have 12 months."


def obstacle(terms: Terms, market: Market) -> str | None:
    """Why the month cannot be solved, whatever its limits allow."""
    return terms.too_early or too_much_lacking(_members(terms, market.lacking), market.names)


def too_much_lacking(members: dict[int, float], names: Sequence[str]) -> str | None:
    """`members` are the benchmark's weights in assets that the universe lacks."""
    if _share(members) <= MOST_LACKING + 1e-9:
        return None
    return (
        f"{_share(members):.2%} of the benchmark is in assets that the universe lacks ({_named(members, names)}), and "
        f"the limit is {MOST_LACKING:.0%}.{_hint(members, names)} Correct their names, or add them to the returns"
    )


def lacking_members(members: dict[int, float], names: Sequence[str]) -> str | None:
    """The warning for a share that is within the limit."""
    if not members:
        return None
    return (
        f"{_share(members):.2%} of the benchmark is in assets that the universe lacks ({_named(members, names)}). "
        f"Each counts as a typical asset.{_hint(members, names)}"
    )


def on_doubtful_names(terms: Terms, market: Market, holdings: Vector | None) -> list[str]:
    """On names that may be misspelt, or may not mean the asset that a reader expects."""
    held = set() if holdings is None else set(np.flatnonzero(holdings).tolist())
    found = [
        lacking_members(_members(terms, market.lacking), market.names),
        _on_idle_no_trade(terms, market, held),
        *_on_reused_no_trade(terms, market.names, held),
        _on_limits_that_miss(terms, market),
    ]
    return [sentence for sentence in found if sentence]


def _on_idle_no_trade(terms: Terms, market: Market, held: set[int]) -> str | None:
    idle = dict.fromkeys(sorted(set(terms.no_trade).intersection(market.lacking) - held), 0.0)
    if not idle:
        return None
    return (
        f"no_trade names assets that are neither in the universe nor held: {_named(idle, market.names)}."
        f"{_hint(idle, market.names)}"
    )


def _on_reused_no_trade(terms: Terms, names: Sequence[str], held: set[int]) -> list[str]:
    return [
        f"The name {name} in no_trade was written for the asset that is now {names[asset]}, and today's {name} is "
        "another one. Both are kept as they are. To release the first, take the name out for one run."
        for asset, name in terms.no_trade.items()
        if names[asset] != name and name in names and held & {asset, names.index(name)}
    ]


def _on_limits_that_miss(terms: Terms, market: Market) -> str | None:
    never_had = set(market.lacking) - market.departed
    missed = dict.fromkeys(sorted((terms.limited_assets & never_had) - set(terms.no_trade)), 0.0)
    if not missed:
        return None
    return (
        f"The bounds or groups name assets that the universe lacks: {_named(missed, market.names)}. If the universe "
        f"has them under other names, those limits do not hold for them.{_hint(missed, market.names)}"
    )


def on_members_without_returns(terms: Terms, market: Market) -> str | None:
    """A column whose returns have ended tells as little as one that is lacking, if much of the benchmark is such."""
    others = set(range(len(market.names))).difference(
        market.included.tolist(), market.lacking, market.too_young
    )
    members = _members(terms, sorted(others))
    if _share(members) <= MOST_LACKING:
        return None
    return (
        f"{_share(members):.2%} of the benchmark is in assets without usable returns in the newest month "
        f"({_named(members, market.names)}). Check the returns, and whether the benchmark is up to date."
    )


def on_young_assets_sold(market: Market, traded_holdings: Vector) -> str | None:
    sold = {asset: float(traded_holdings[asset]) for asset in market.too_young if traded_holdings[asset]}
    if not sold:
        return None
    advice = _HOW_TO_HOLD
    if market.min_history:
        advice = f"They have fewer months than min_history = {market.min_history}."
    return (
        f"Positions of {_share(sold):.2%} are closed only because their assets are too young to be estimated "
        f"({_named(sold, market.names)}). {advice} To keep a position as it is, name it in no_trade."
    )


def notes(terms: Terms, market: Market, holdings: Vector | None) -> list[str]:
    left_out = np.delete(np.arange(len(market.names)), market.included).tolist()
    found = [
        f"{market.names[asset]} is left out of this month, so its bounds cannot be met."
        for asset, (lower, upper) in terms.bounds.items()
        if asset in left_out and asset not in terms.no_trade and not lower <= 0 <= upper
    ]
    is_kept = np.isin(np.arange(len(market.names)), list(terms.no_trade))
    sold = None if holdings is None else on_young_assets_sold(market, np.where(is_kept, 0.0, holdings))
    if members := _members(terms, sorted(set(left_out) - set(market.lacking))):
        found.append(
            f"{_share(members):.2%} of the benchmark has no estimate this month ({_named(members, market.names)}). "
            "Those members cannot be bought, and count as active positions."
        )
        if not (sold or market.min_history) and not members.keys().isdisjoint(market.too_young):
            found.append(_HOW_TO_HOLD)
    return [*found, *on_doubtful_names(terms, market, holdings), *([sold] if sold else [])]


def _members(terms: Terms, assets: Sequence[int]) -> dict[int, float]:
    """The benchmark's weights in these assets."""
    weights = terms.members
    return {asset: weights[asset] for asset in assets if weights.get(asset)}


def _share(weights: dict[int, float]) -> float:
    return sum(map(abs, weights.values()))


def _largest_first(weights: dict[int, float]) -> list[int]:
    return sorted(weights, key=lambda asset: -abs(weights[asset]))


def _named(weights: dict[int, float], names: Sequence[str]) -> str:
    return first_few([names[asset] for asset in _largest_first(weights)])


def _hint(weights: dict[int, float], names: Sequence[str]) -> str:
    others = [name for asset, name in enumerate(names) if asset not in weights]
    return did_you_mean("asset", names[_largest_first(weights)[0]], others)
