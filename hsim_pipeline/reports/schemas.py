"""Every report's columns. docs/reference/reports.md is generated from these."""

from hsim_pipeline.backtest.summary import SECTOR_COLUMNS, SIZE_COLUMNS
from hsim_pipeline.backtest.watch import FLAGS, LARGEST_NODES, RECENT_TESTS
from hsim_pipeline.common.schema import AUCTION, MEMBER, POSTED_ON, Column, Schema, count, number, share, text, usd
from hsim_pipeline.reports.warnings import MEMBER_WARNINGS

_T0 = text("auction", "The monthly auction T0, whose prompt month is the test month.")
_GAPS = Column(
    "gaps",
    "VARCHAR",
    "What the figure lacks, with commas: auctions, months, `oversold`, `outside_node_types`, `priced_per_mwh`.",
    nullable=True,
    since_format=4,
)
_BANDS = ("under $1M", "from $1M to under $5M", "from $5M to under $10M", "from $10M to under $20M", "of $20M or more")


def _added(name: str, meaning: str, unit: str = "$") -> Column:
    return Column(name, "DOUBLE", meaning, unit, nullable=True, since_format=3)


PERIOD_MARGINS = Schema(
    "period_margins",
    "One row per auction, member and period in which the member holds an obligation.",
    AUCTION,
    MEMBER,
    text("period", "A month (`2022-09`), a long-term year (`PY2023`), or `LT` when those years are joint."),
    count("scenario_count", "The scenarios behind the margin."),
    usd("im_usd", "The period's initial margin; null with too few scenarios.", nullable=True),
    Column("plain_im_usd", "DOUBLE", "The same without like paths, or any other add-on or factor.", "$", True, 4),
)
REQUIREMENTS = Schema(
    "requirements",
    "One row per auction and member with an open month of any award.",
    AUCTION,
    Column("posted_on", "DATE", "The auction's posting date, as of which all is computed."),
    MEMBER,
    text("status", "`ok`; `incomplete` with a gap; `insufficient_history` when a period has too few scenarios."),
    usd("bopp_im_usd", "The monthly margins, blended by `straight_sum_weight`.", nullable=True),
    usd("long_term_im_usd", "The margin of the long-term years.", nullable=True),
    usd("option_margin_usd", "Over months, what the options' mark exceeds their historical value by.", nullable=True),
    usd("initial_margin_usd", "The sum of those three.", nullable=True),
    usd("arr_credit_usd", "The ARR credit of the open months up to the end of the front year."),
    usd("mta_usd", "Mark minus cost over the open months, after any `mta_weights`. A gain is positive."),
    Column("open_mwh", "DOUBLE", "Absolute net MWh over each path, block, month and hedge type.", "MWh"),
    usd("minimum_usd", "The open MWh at `minimum_usd_per_mwh`, or at the rates of a `minimum_rule`."),
    usd("requirement_usd", "Initial margin less ARR credit and MTA, or the minimum if more.", nullable=True),
    Column("proxied_share", "DOUBLE", "The share of net MWh times scenarios whose move was filled in.", "0 to 1"),
    Column("unmarked_mwh", "DOUBLE", "Gross MWh that no auction prices, marked at cost.", "MWh"),
    Column("option_no_history_mwh", "DOUBLE", "Net option MWh with no past payoff, valued at zero.", "MWh"),
    Column(
        "warnings",
        "VARCHAR",
        f"Any of {', '.join(f'`{name}`' for name in MEMBER_WARNINGS)}, with commas.",
        words_since_format={"sold_options": 3, "option_no_history": 3},
    ),
    _added("plain_margin_usd", "Initial margin without the rules of the next seven columns, which are ours."),
    _added("delivery_month_usd", "What `margin_delivery_month` adds to that."),
    _added("filter_usd", "What `volatility_half_life_months` then adds."),
    _added("liquidity_usd", "What `liquidity_share` then adds."),
    _added("like_paths_usd", "What `use_like_paths` then adds."),
    _added("simulated_options_usd", "What simulating options then adds."),
    _added("own_factor", "Under `backtested_scale`, the factor of the member's own back-tests; else 1.", ""),
    _added("market_factor", "That of the market's. The sum times both factors is initial margin.", ""),
    _GAPS,
)
REQUIREMENT_CHANGES = Schema(
    "requirement_changes",
    "One row per auction and member with a position then or at the previous auction. The causes add up to the change.",
    AUCTION,
    text("previous_auction", "The auction on hand before it; null for the first.", nullable=True),
    MEMBER,
    usd("previous_requirement_usd", "Zero for a member who held nothing.", nullable=True),
    usd(
        "rolled_off_usd",
        "Months that left the book, years that moved up, and nodes that were retired.",
        nullable=True,
    ),
    usd("new_trades_usd", "This auction's awards, under the previous auction's scenarios.", nullable=True),
    usd("new_scenarios_usd", "Scenarios and option payoffs that have become known.", nullable=True),
    usd("price_moves_usd", "New marks: MTA, and the marks in the option margin.", nullable=True),
    usd("arr_credit_change_usd", "ARR credit that ran off or came in.", nullable=True),
    usd("requirement_usd", "Zero for a member who now holds nothing.", nullable=True),
    usd("change_usd", "The requirement minus the previous one.", nullable=True),
    _added("transfers_usd", "The cause after new trades: the transfers and holdings that count from here."),
    _added("new_backtests_usd", "A cause: the factors of `backtested_scale` become the new ones."),
    _added("rule_change_usd", "The last cause: an amendment that took effect since the previous auction."),
)
COLLATERAL_CALLS = Schema(
    "collateral_calls",
    "One row per auction and member with a position or a balance. It needs `collateral.csv`.",
    AUCTION,
    POSTED_ON,
    MEMBER,
    text("status", "`call`; else `unknown` with a gap, or a null requirement or collateral; else `covered`."),
    usd("requirement_usd", "What is required; zero without a position.", nullable=True),
    usd(
        "collateral_usd",
        "The latest balance by that date: zero without one, null before the file's first date.",
        nullable=True,
    ),
    Column("collateral_date", "DATE", "That balance's date; null without one.", nullable=True),
    usd("call_usd", "What the member must still post.", nullable=True),
    usd("excess_usd", "What it has posted beyond the requirement.", nullable=True),
    _GAPS,
)
STANDING = Schema(
    "standing",
    "One row per member with a position or a balance, between auctions. One file, `current.parquet`.",
    MEMBER,
    Column("date", "DATE", "The latest day in the auctions, the members' files and the hourly prices."),
    usd("requirement_usd", "At the auction's prices, with the transfers and holdings up to that day.", nullable=True),
    usd("collateral_usd", "The latest balance by that day; null without any on file.", nullable=True),
    usd("call_usd", "What the member must still post.", nullable=True),
    text("status", "`call`, `unknown` or `covered`, as in `collateral_calls`."),
    usd(
        "delivery_usd",
        "What the month in delivery has made so far, less its cost; null without the hours. It is in no call.",
        nullable=True,
    ),
    text("auction", "The latest auction, whose prices, scenarios and open months these are."),
    Column("collateral_date", "DATE", "The balance's date; null without one.", nullable=True),
    usd("excess_usd", "What it has posted beyond the requirement.", nullable=True),
    _GAPS,
)

BACKTEST = Schema(
    "backtest",
    "One row per monthly auction T0 and member, once T2 is on hand and the months between have settled.",
    _T0,
    MEMBER,
    text("sector", "From `members.csv`; `Other` without one."),
    text("status", "`final`; `provisional` until a long-term exit arrives; `incomplete` if it cannot be tested."),
    usd("initial_margin_usd", "At T0.", nullable=True),
    usd("requirement_usd", "At T0.", nullable=True),
    usd("settled_usd", "Payoff minus cost of the months that settled; null if a price is lacking.", nullable=True),
    usd("mta_t0_usd", "Mark to auction at T0, in full whatever the `mta_weights`."),
    usd("mta_t2_usd", "Mark minus cost of T0's later months, at T2 or at their long-term exit."),
    usd("gain_loss_usd", "Settled plus MTA at T2 minus MTA at T0.", nullable=True),
    usd("im_shortfall_usd", "The loss beyond initial margin; null when incomplete.", nullable=True),
    usd("requirement_shortfall_usd", "The book's negative value beyond the requirement; likewise.", nullable=True),
)
BACKTEST_SUMMARY = Schema(
    "backtest_summary",
    "One row per monthly auction T0 and test, with the figures that PJM presents.",
    _T0,
    text("test", "`initial_margin` or `requirement`."),
    Column("test_month", "DATE", "The first day of T0's prompt month."),
    text("status", "`provisional` if any tested member is; else `final`."),
    Column("t0_posted_on", "DATE", "T0's posting date."),
    text("t2_auction", "The monthly auction T2."),
    Column("t2_posted_on", "DATE", "Its posting date."),
    text("long_term_t0_auction", "The last long-term round posted by T0."),
    Column("long_term_t0_posted_on", "DATE", "Its posting date."),
    text("long_term_exit_auction", "The latest of the long-term years' exits, on hand or not."),
    Column("long_term_exit_posted_on", "DATE", "Its posting date."),
    text("long_term_exits", "Each long-term year with its exit."),
    usd("total_shortfall_usd", "Over the tested members; null if all are incomplete.", nullable=True),
    *(usd(name, f"The part in the sector {sector}.", nullable=True) for sector, name in SECTOR_COLUMNS.items()),
    count("members_tested", "Final and provisional members."),
    count("members_provisional", "Those of them who are provisional."),
    count("members_incomplete", "Members who could not be tested. They never count as a pass."),
    count("members_short", "Tested members with a shortfall."),
    *(count(name, f"Those with a shortfall {band}.") for name, band in zip(SIZE_COLUMNS, _BANDS, strict=True)),
    Column("failure_rate", "DOUBLE", "Short over tested; null if none was tested.", "0 to 1", True),
    Column("new_moves", "BIGINT", "Those short whose worst period had no scenario as bad.", "", True, 4),
)

BACKTEST_PERIODS = Schema(
    "backtest_periods",
    "One row per back-test and period of T0. The gains add up to the test's.",
    _T0,
    MEMBER,
    text("period", "As in `period_margins`, or `options`."),
    usd("im_usd", "The period's own margin at T0.", nullable=True),
    usd("gain_loss_usd", "What it gained from T0 to T2; null if a price is lacking.", nullable=True),
    count("scenario_count", "T0's scenarios for it; 0 for options."),
    count("scenarios_worse", "Those whose gain was at or below what came about; null for options.", nullable=True),
)

CONCENTRATION = Schema(
    "concentration",
    "One row per auction and member with a position: the watch list. It changes no requirement.",
    AUCTION,
    MEMBER,
    share("open_mwh_share", "Its share of the open MWh of all members on hand."),
    text("flags", f"Any of {', '.join(f'`{name}`' for name in FLAGS)}, with commas."),
    number("open_mwh", "As in `requirements`.", "MWh", nullable=False),
    share("node_share", f"Its net MWh at its {LARGEST_NODES} largest nodes, over all members' there."),
    share("share_a_year_ago", "Its share of open MWh then; null if nobody held any."),
    number("mwh_growth", "Its open MWh over those of a year ago, less 1; null if it had none."),
    share("long_term_share", "The share of its open MWh that is in long-term years."),
    number("loss_to_margin", "Its loss in MTA over its initial margin; 0 with a gain, null without a margin."),
    count("recent_tests", f"Its complete back-tests, among the last {RECENT_TESTS} whose T2 had come."),
    count("recent_failures", "Those in which initial margin fell short."),
)
RESTATEMENTS = Schema(
    "restatements",
    "One row per figure that changed after it was published. An auction with none has no file.",
    AUCTION,
    text("report", "The report that was restated."),
    count("revision", "1 for that file's first restatement, and so on."),
    text("restated_at", "When, as `2026-01-31T17:05:00Z`; null when a withdrawn report returns.", nullable=True),
    text("member", "Whose figure moved; null in `backtest_summary`.", nullable=True),
    text("item", "The period where a report has one, the test in `backtest_summary`; else null.", nullable=True),
    text("figure", "The column that changed."),
    Column("before", "DOUBLE", "The earlier number; null if there was none.", "the figure's", True),
    Column("after", "DOUBLE", "The later number; null if there is none.", "the figure's", True),
    Column("change", "DOUBLE", "After minus before.", "the figure's", True),
    text("note", "A change of text, as `provisional -> final`; or `row added`, `row removed`.", nullable=True),
    text("changed_inputs", "The inputs that differ between the two files, joined by semicolons."),
    text("earlier_file", "Where the earlier file is kept, from the data directory."),
)
DATA_QUALITY = Schema(
    "data_quality",
    "One row per auction, month, node with a gap, and remark on a file or a member. One file, `current.parquet`.",
    text("topic", "`auction`, `month`, `node`, `member` or `file`."),
    text("subject", "The auction's key, the month, the pnode id, the member or the file."),
    text(
        "status",
        "`on_hand`, `missing`, `no_awards`, `partial`, `spread` or `so_far` for an auction or a month; "
        "`no_price`, `no_settled_price`, "
        "`no_history` or `partial_history` for a node held at the latest auction; `not_in_day_ahead` for a node "
        "that a month's auctions price and its day-ahead data lacks; "
        "`oversold` for a member who has sold more than it holds; else `remark`.",
    ),
    text("severity", "`ok`, `note` or `warning`."),
    Column(
        "mwh",
        "DOUBLE",
        "For a held node, the gross open MWh that starts or ends there; or what is oversold, or differs.",
        "MWh",
        True,
    ),
    text("detail", "The finding in words."),
    Column("name", "VARCHAR", "For a node, its name and id.", nullable=True, since_format=2),
)

MARGIN_REPORTS = (PERIOD_MARGINS, REQUIREMENTS, REQUIREMENT_CHANGES)
BACKTEST_REPORTS = (BACKTEST, BACKTEST_PERIODS, BACKTEST_SUMMARY)
# One member's correction moves every member's share, so the watch list is archived but lists no restatements.
RESTATED = (*MARGIN_REPORTS, COLLATERAL_CALLS, *BACKTEST_REPORTS)
BY_AUCTION = (*RESTATED, CONCENTRATION)
ALL = (*BY_AUCTION, STANDING, RESTATEMENTS, DATA_QUALITY)
CURRENT = "current"  # the key of a report that is not one auction's
