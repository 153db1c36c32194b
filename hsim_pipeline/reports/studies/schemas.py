"""Every study's columns. docs/study-reports.md is generated from these."""

from hsim_pipeline.schema import AUCTION, MEMBER, Column, Schema, count, text, usd
from hsim_pipeline.validation.stability import STEPS


def _price(name: str, meaning: str, *, nullable: bool = True) -> Column:
    return Column(name, "DOUBLE", meaning, "$/MWh", nullable)


def _number(name: str, meaning: str, *, nullable: bool = True) -> Column:
    return Column(name, "DOUBLE", meaning, nullable=nullable)


def _share(name: str, meaning: str, *, nullable: bool = True) -> Column:
    return Column(name, "DOUBLE", meaning, "0 to 1", nullable)


def _flag(name: str, meaning: str, *, nullable: bool = False) -> Column:
    return Column(name, "BOOLEAN", meaning, nullable=nullable)


_CLASS = text("class_type", "The class. Its blocks are weighted by the contract month's hours.")
_MPOR = text("mpor", "The margin period of risk: a number of monthly auctions, or `settlement`.")
_PATH = (
    text("source", "The source's name in the pnode list, else its id."),
    text("sink", "The sink's."),
    count("source_id", "The source's pnode id."),
    count("sink_id", "The sink's."),
    _CLASS,
    _MPOR,
)
_SPREAD = (
    count("scenario_count", "The scenarios in which both ends have a move of their own."),
    _price("std_usd_per_mwh", "The sample standard deviation of the moves; null with fewer than two."),
)
_PROMPTNESS = count("in_promptness", "1 in the contract month's own auction, 2 in the one before, and so on.")
_SCALE = _number("scale", "What the margin was multiplied by.", nullable=False)
_POSTED_ON = Column("posted_on", "DATE", "The auction's posting date.")
_TESTS, _FAILURES = count("tests", "Tests made."), count("failures", "Those with a shortfall.")
_FAILURE_RATE = _share("failure_rate", "Failures over tests; null without a test.")
_PATH_FAILURES = (
    _TESTS,
    _FAILURES,
    _FAILURE_RATE,
    _price("mean_shortfall_usd_per_mwh", "Over the failures; null without one."),
    _price("largest_shortfall_usd_per_mwh", "Likewise."),
    count("tests_on_few_scenarios", "Tests whose margin had fewer than 1 / (1 - confidence) scenarios."),
)
_RULE = text("rule", "The rule's name, as in `study_comparison`.")
_AS_OF = text("auction", "The as-of auction.")
_RULE_TESTS = (
    count("tests", "Back-tests of a member in which the outcome and every rule's requirement are known."),
    count("failures", "Those in which the book's negative value at T2 was beyond the requirement."),
    _FAILURE_RATE,
    usd("shortfall_usd", "The sum of those shortfalls; null without a test.", nullable=True),
    _share("im_failure_rate", "For the test of initial margin; null under the old rule, which has none."),
    usd("im_shortfall_usd", "Likewise.", nullable=True),
)
_WARNINGS = text("warnings", "As in `requirements`. Under the old rule, `no_history`: a path has no past value.")

VOLATILITY = Schema(
    "study_volatility",
    "One row per path, class and MPOR.",
    (
        *_PATH,
        *_SPREAD,
        _price("p01_usd_per_mwh", "The first percentile, as in Excel's PERCENTILE.INC; null with no move."),
        _number("kurtosis", "Raw: 3 for a normal distribution. Null if the moves do not vary."),
    ),
)
DECAY = Schema("study_decay", "One row per path, class, MPOR and in-promptness.", (*_PATH, _PROMPTNESS, *_SPREAD))
MOVING_VOLATILITY = Schema(
    "study_moving_volatility",
    "One row per path, class, MPOR and two-year window.",
    (*_PATH, Column("month", "DATE", "The first day of the window's last month."), *_SPREAD),
)
PATH_BACKTEST = Schema(
    "study_path_backtest",
    "One row per path, class, MPOR, in-promptness and scale that has a test.",
    (*_PATH, _PROMPTNESS, _SCALE, *_PATH_FAILURES),
)
PATH_BACKTEST_SUMMARY = Schema(
    "study_path_backtest_summary",
    "One row per class, MPOR, in-promptness and scale, over all paths.",
    (_CLASS, _MPOR, _PROMPTNESS, _SCALE, *_PATH_FAILURES),
)
PATH_TESTS = Schema(
    "study_path_tests",
    "One row per test: a path, class, MPOR, in-auction, contract month and scale.",
    (
        *_PATH,
        text("auction", "The in-auction, at which one MWh is bought."),
        Column("contract_month", "DATE", "The first day of the month that is bought."),
        _PROMPTNESS,
        _SCALE,
        count("scenario_count", "The path's scenarios that were known at the in-auction."),
        _price("margin_usd_per_mwh", "The margin from those.", nullable=False),
        _price("loss_usd_per_mwh", "The price in less the price out. A gain is negative.", nullable=False),
        _price("shortfall_usd_per_mwh", "The loss beyond the margin.", nullable=False),
    ),
)
COVERAGE = Schema(
    "study_coverage",
    "One row per back-test and member, or per path, class and in-promptness; and rows that pool those.",
    (
        text("backtest", "`initial_margin` or `requirement` for members; else `path`."),
        text("subject", "The member, or the path as `SOURCE:SINK`; null where they are pooled.", nullable=True),
        text("class_type", "A path's class.", nullable=True),
        count("in_promptness", "A path's in-promptness; null where all are pooled.", nullable=True),
        _TESTS,
        _FAILURES,
        _FAILURE_RATE,
        _share("expected_rate", "1 - `confidence`.", nullable=False),
        _number("kupiec_lr", "Kupiec's likelihood ratio, for the number of failures.", nullable=False),
        _share("kupiec_p", "Its p-value. Too few failures lower it, as too many do.", nullable=False),
        *(
            count(f"n{first}{second}", f"Consecutive months with a {before} and then a {after}.")
            for first, before in enumerate(("pass", "failure"))
            for second, after in enumerate(("pass", "failure"))
        ),
        _number(
            "christoffersen_lr", "For their independence; null unless a pass and a failure each have a next month."
        ),
        _share("christoffersen_p", "Its p-value."),
        _share("cumulative_probability", "The chance of this many failures or fewer.", nullable=False),
        text("traffic_light", "`yellow` from 0.95 and `red` from 0.9999; else, or with no failure, `green`."),
        _number("loss_to_margin", "Over the failures, the losses' sum over the margins'; null if that is zero."),
        usd("mean_shortfall_usd", "Over a member's failures.", nullable=True),
        usd("largest_shortfall_usd", "Likewise.", nullable=True),
        _price("mean_shortfall_usd_per_mwh", "Over a path's failures."),
        _price("largest_shortfall_usd_per_mwh", "Likewise."),
        text("caveat", "Why the p-values are weaker than they look."),
    ),
)
_BOOK = text("member", "Whose book; null for the sum over all.", nullable=True)
STABILITY = Schema(
    "study_stability",
    "One row per member with an obligation at the as-of auction, and one for their sum.",
    (
        _BOOK,
        count("auctions", "The auctions at which the book's margin is measured."),
        text("first_auction", "The first of them.", nullable=True),
        _flag("few_scenarios", "Whether those margins rest on few scenarios, since the book has no others."),
        *(
            column
            for n in STEPS
            for column in (
                _number(f"rise_{n}", f"The largest rise over {n} of them: 0.5 is 50%. Null if it is from zero."),
                text(f"rise_{n}_auction", "Where it ended; null with no rise.", nullable=True),
                usd(f"rise_{n}_usd", "The largest rise in dollars, which may be another.", nullable=True),
            )
        ),
        usd("peak_usd", "The highest margin.", nullable=True),
        usd("trough_usd", "The lowest.", nullable=True),
        _number("peak_to_trough", "Their ratio; null if the trough is zero."),
    ),
)
STABILITY_HISTORY = Schema(
    "study_stability_history",
    "One row per auction and constant book.",
    (
        AUCTION,
        _POSTED_ON,
        _BOOK,
        usd("im_usd", "The as-of book's BOPP and long-term margin, on that auction's scenarios.", nullable=True),
        _flag("few_scenarios", "Whether it has that warning."),
    ),
)
MARGIN_HISTORY = Schema(
    "study_margin_history",
    "One row per auction and member with a position.",
    (
        AUCTION,
        _POSTED_ON,
        MEMBER,
        usd("initial_margin_usd", "As in `requirements`.", nullable=True),
        usd("long_term_im_usd", "The part of it that is for long-term years.", nullable=True),
        usd("variation_margin_usd", "The loss in MTA, in full; zero for a gain."),
        usd("total_margin_usd", "Initial plus variation margin.", nullable=True),
        usd("requirement_usd", "As in `requirements`: with ARR credit, MTA gains and the minimum.", nullable=True),
        text("warnings", "As in `requirements`."),
    ),
)
CALIBRATION = Schema(
    "study_calibration",
    "One row per history and setting. All settings are tested on the same members and the same losses.",
    (
        text("history", "`earlier`, which the pick is made on; `later`, which it never saw; or `all`."),
        text("first_auction", "The history's first T0."),
        text("last_auction", "Its last."),
        count("setting", "The setting's number, the same in each history."),
        _number("confidence", "This and the next six are keys of `hsim.toml`.", nullable=False),
        _MPOR,
        text("long_term_mpor", "The same in long-term rounds."),
        _SCALE,
        text("monthly_estimator", "The estimator of a month's margin."),
        text("proxy_months", "`all`, `seasonal`, or `table` for the table in `hsim.toml`."),
        _share("straight_sum_weight", "The blend's weight.", nullable=False),
        usd("mean_requirement_usd", "Total collateral: the members' requirements, as a mean over the T0s."),
        usd("mean_initial_margin_usd", "Likewise for initial margin."),
        count("tests", "Back-tests of a member, over the MPOR that is in force."),
        count("tests_on_few_scenarios", "Those whose margin has that warning."),
        count("failures", "Those in which the requirement fell short."),
        _FAILURE_RATE,
        usd("shortfall_usd", "The sum of those shortfalls."),
        count("im_failures", "Those in which initial margin fell short."),
        _share("im_failure_rate", "Their rate."),
        usd("im_shortfall_usd", "Their sum."),
        count("own_tests", "Those of the same members and months that are complete over the setting's own MPOR."),
        _share("own_failure_rate", "The requirement's failure rate in those."),
        usd("own_shortfall_usd", "Its shortfall.", nullable=True),
        _share("own_im_failure_rate", "Initial margin's failure rate in those."),
        usd("own_im_shortfall_usd", "Its shortfall.", nullable=True),
        text("test", "Which failure rate the target is for: `requirement` or `initial_margin`."),
        _share("target", "The highest failure rate that is accepted.", nullable=False),
        _flag("meets_target", "In this history."),
        _flag("on_frontier", "No other setting is as cheap and as safe, and better in one of the two."),
        _flag("is_pick", "The cheapest setting that met the target in the earlier history, if any did."),
        _flag("in_force", "The settings as they are, with any `--set`. They always have a row."),
        _flag("can_be_picked", "False for that row if the options leave it out."),
        count("margins_lacking", "Members' margins that are known in force, and unknown under this setting."),
        _share(
            "left_out_share",
            "Those members' share of the collateral in force. They are left out of every row.",
            nullable=False,
        ),
    ),
)
COMPARISON = Schema(
    "study_comparison",
    "One row per rule.",
    (
        _AS_OF,
        text("rule", "Its name, such as `hsim-99`. `before-2022` is the old rule, which changes are measured from."),
        text("origin", "Whose idea it is: `PJM`, `Suffolk`, `hsim`, or `you` for settings that match none."),
        text("description", "The rule in a few words."),
        _flag("in_force", "Whether it is the settings as they are, with any `--set`."),
        usd("requirement_usd", "Over all members, at the as-of auction; null if any member's is.", nullable=True),
        _number("change", "Against the old rule: 0.14 is 14% more."),
        usd("mean_requirement_usd", "The mean over monthly auctions, of members known under all rules.", nullable=True),
        _number("mean_change", "That against the old rule."),
        *_RULE_TESTS,
        count(
            "members_paying_more",
            "Than under the old rule, at the as-of auction; null if any is unknown.",
            nullable=True,
        ),
        count("members_paying_less", "Likewise.", nullable=True),
    ),
)
COMPARISON_MEMBERS = Schema(
    "study_comparison_members",
    "One row per rule and member who has held a position.",
    (
        _AS_OF,
        _RULE,
        MEMBER,
        usd("requirement_usd", "At the as-of auction; zero without a position.", nullable=True),
        usd("change_usd", "That less the old rule's.", nullable=True),
        _flag("pays_more", "Than under the old rule.", nullable=True),
        usd("change_from_in_force_usd", "That less the requirement under the rule in force.", nullable=True),
        *_RULE_TESTS,
        _WARNINGS,
    ),
)
COMPARISON_HISTORY = Schema(
    "study_comparison_history",
    "One row per rule and member, at each monthly auction and at the as-of auction.",
    (
        AUCTION,
        _POSTED_ON,
        _RULE,
        MEMBER,
        usd("initial_margin_usd", "Null under the old rule.", nullable=True),
        usd("requirement_usd", "What the member would have posted.", nullable=True),
        usd("loss_by_t2_usd", "Minus (settled + MTA at T2). A gain is negative; null if unknown.", nullable=True),
        usd("shortfall_usd", "That loss beyond the requirement; null if it is not tested.", nullable=True),
        usd("im_shortfall_usd", "As in `backtest`.", nullable=True),
        usd("loss_to_date_usd", "Its loss if held: ended months as settled, the rest at their mark.", nullable=True),
        _WARNINGS,
    ),
)
