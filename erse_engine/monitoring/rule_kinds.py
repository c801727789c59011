"""The alert rules by kind and by urgency. A rule of `universe_rules.RULES` need not be named here."""

# The rules on what a mandate holds. Their subject is the mandate's name, or "NAME holdings".
MANDATE_RULES = frozenset(
    {
        "mandate_fallback",
        "limits_broken",
        "mandate_loss",
        "risk_jump",
        "risk_above_limit",
        "nav_in_doubt",
        "unknown_assets",
        "young_assets_sold",
    }
)
# The rules on running the engine or a mandate. Their episodes outlast a restatement of the universe.
OPERATIONAL_RULES = MANDATE_RULES | {"failed_run", "stale_data", "bound_in_doubt", "stale_holdings"}
# The rules on the files of a new vintage.
VINTAGE_RULES = ("material_revision", "columns_changed", "unlike_days")

# These lead whatever else there is, since they mean that there are no targets, or that money is lost.
FOREMOST = ("stale_holdings", "failed_run", "mandate_loss")
# Among other alerts of one severity these lead.
GRAVEST = (
    "young_assets_sold",
    "limits_broken",
    "risk_above_limit",
    "risk_jump",
    "estimator_unavailable",
    "material_revision",
    "stale_data",
    "nearly_constant",
    "gaps_as_zero",
    "weak_shrinkage",
    "positive_correlation",
)
# Nobody holds the weights that these watch, if the universe has mandates.
ON_UNCONSTRAINED_WEIGHTS = ("turnover_jump", "leverage_jump", "risk_above_forecast")
