"""The comparison's columns."""

from hsim_pipeline.common.schema import AUCTION, MEMBER, POSTED_ON, Schema, count, flag, number, share, text, usd
from hsim_pipeline.studies.kit.columns import FAILURE_RATE_COLUMN

_RULE = text("rule", "The rule's name, as in `study_comparison`.")
_AS_OF = text("auction", "The as-of auction.")
_RULE_TESTS = (
    count("tests", "Back-tests of a member in which the outcome and every rule's requirement are known."),
    count("failures", "Those in which the book's negative value at T2 was beyond the requirement."),
    FAILURE_RATE_COLUMN,
    usd("shortfall_usd", "The sum of those shortfalls; null without a test.", nullable=True),
    share("im_failure_rate", "For the test of initial margin; null under the old rule, which has none."),
    usd("im_shortfall_usd", "Likewise.", nullable=True),
)
_WARNINGS = text("warnings", "As in `requirements`. Under the old rule, `no_history`: a path has no past value.")
COMPARISON = Schema(
    "study_comparison",
    "One row per rule.",
    _AS_OF,
    text("rule", "Its name, such as `hsim-99`. `before-2022` is the old rule, which changes are measured from."),
    text("origin", "Whose idea it is: `PJM`, `Suffolk`, `hsim`, or `you` for settings that match none."),
    text("description", "The rule in a few words."),
    flag("in_force", "Whether it is the settings as they are, with any `--set`."),
    usd("requirement_usd", "Over all members, at the as-of auction; null if any member's is.", nullable=True),
    number("change", "Against the old rule: 0.14 is 14% more."),
    usd("mean_requirement_usd", "The mean over monthly auctions, of members known under all rules.", nullable=True),
    number("mean_change", "That against the old rule."),
    *_RULE_TESTS,
    count(
        "members_paying_more",
        "Than under the old rule, at the as-of auction; null if any is unknown.",
        nullable=True,
    ),
    count("members_paying_less", "Likewise.", nullable=True),
)
COMPARISON_MEMBERS = Schema(
    "study_comparison_members",
    "One row per rule and member who has held a position.",
    _AS_OF,
    _RULE,
    MEMBER,
    usd("requirement_usd", "At the as-of auction; zero without a position.", nullable=True),
    usd("change_usd", "That less the old rule's.", nullable=True),
    flag("pays_more", "Than under the old rule.", nullable=True),
    usd("change_from_in_force_usd", "That less the requirement under the rule in force.", nullable=True),
    *_RULE_TESTS,
    _WARNINGS,
)
COMPARISON_HISTORY = Schema(
    "study_comparison_history",
    "One row per rule and member, at each monthly auction and at the as-of auction.",
    AUCTION,
    POSTED_ON,
    _RULE,
    MEMBER,
    usd("initial_margin_usd", "Null under the old rule.", nullable=True),
    usd("requirement_usd", "What the member would have posted.", nullable=True),
    usd("loss_by_t2_usd", "Minus (settled + MTA at T2). A gain is negative; null if unknown.", nullable=True),
    usd("shortfall_usd", "That loss beyond the requirement; null if it is not tested.", nullable=True),
    usd("im_shortfall_usd", "As in `backtest`.", nullable=True),
    usd("loss_to_date_usd", "Its loss if held: ended months as settled, the rest at their mark.", nullable=True),
    _WARNINGS,
)
