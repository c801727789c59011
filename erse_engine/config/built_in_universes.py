"""The paper's ten universes: the library files that make up each."""

from erse_engine.months import month_end

START = month_end(1969, 7)

_100SB = ("100_Portfolios_10x10",)
_100SO = ("100_Portfolios_ME_OP_10x10",)
_100SI = ("100_Portfolios_ME_INV_10x10",)
_150MD = tuple(
    f"25_Portfolios_{sort}"
    for sort in ("5x5", "ME_OP_5x5", "ME_INV_5x5", "BEME_OP_5x5", "BEME_INV_5x5", "OP_INV_5x5")
)
_200MD = tuple(
    f"25_Portfolios_ME_{sort}"
    for sort in (
        "Prior_12_2",
        "Prior_1_0",
        "Prior_60_13",
        "AC_5x5",
        "BETA_5x5",
        "NI_5x5",
        "VAR_5x5",
        "RESVAR_5x5",
    )
)
_300MD = _100SB + _100SO + _100SI

BUILT_IN: dict[str, tuple[str, ...]] = {
    "30IN": ("30_Industry_Portfolios",),
    "49IN": ("49_Industry_Portfolios",),
    "100SB": _100SB,
    "100SI": _100SI,
    "100SO": _100SO,
    "150MD": _150MD,
    "200MD": _200MD,
    "300MD": _300MD,
    "500MD": _300MD + _200MD,
    "650MD": _300MD + _200MD + _150MD,
}
