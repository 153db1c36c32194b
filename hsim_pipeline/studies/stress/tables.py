"""The stress test's columns."""

from hsim_pipeline.common.schema import MEMBER, Column, Schema, count, number, share, text, usd

_WINDOW = text("window", "The past T0's key.")
_UNMOVED = share("unmoved_share", "Of the member's gross MWh: in periods for which the window has no move.")
STRESS = Schema(
    "study_stress",
    "One row per member with a position at the as-of auction.",
    text("auction", "The as-of auction."),
    MEMBER,
    count("windows", "The windows in which its gain is known."),
    text("worst_window", "The past T0 whose window loses most; null if none is known.", nullable=True),
    Column("worst_from", "DATE", "That T0's posting date.", nullable=True),
    Column("worst_to", "DATE", "The last day of the months that settled in that window.", nullable=True),
    _UNMOVED,
    usd("worst_loss_usd", "Its loss in that window. A gain is negative.", nullable=True),
    number("premium", "The `--premium`: what a forced sale costs, as a multiple of the loss.", nullable=False),
    usd("premium_usd", "That cost.", nullable=True),
    usd("mta_usd", "Today's mark to auction, in full."),
    usd("owed_usd", "The loss and the premium, less that MTA: what its default would cost.", nullable=True),
    usd("initial_margin_usd", "Today's.", nullable=True),
    usd("requirement_usd", "Today's.", nullable=True),
    usd("beyond_requirement_usd", "What is owed beyond the requirement.", nullable=True),
    usd("collateral_usd", "As in `collateral_calls`; null without `collateral.csv`.", nullable=True),
    usd("beyond_collateral_usd", "What is owed beyond that.", nullable=True),
    count("settled_windows", "The windows in which every period that it holds has since settled."),
    text("worst_settled_window", "The worst of those, if the book is never sold.", nullable=True),
    usd("worst_settled_loss_usd", "Its loss then, from T0's prices to the settled ones.", nullable=True),
)
STRESS_MARKET = Schema(
    "study_stress_market",
    "One row per cover and window, the worst for two defaults first.",
    text("cover", "`requirement`; or `collateral`, if any is on file."),
    _WINDOW,
    Column("posted_on", "DATE", "Its posting date."),
    text("first_member", "Who would owe most beyond the cover; null if nobody would.", nullable=True),
    text("second_member", "Who comes next.", nullable=True),
    usd("one_default_usd", "What the first would leave uncovered, with any premium."),
    usd("two_defaults_usd", "What the two would."),
    usd("all_defaults_usd", "What all would."),
    count("members_unknown", "Left out of the row, since their gain or their cover is unknown."),
)
STRESS_GAINS = Schema(
    "study_stress_gains",
    "One row per window and member.",
    _WINDOW,
    MEMBER,
    usd("gain_usd", "Of today's book, from T0 to T2, before any premium. Null if a block lacks prices.", nullable=True),
    _UNMOVED,
    usd("settled_gain_usd", "From T0 to settlement; null unless all of the book has settled.", nullable=True),
)
