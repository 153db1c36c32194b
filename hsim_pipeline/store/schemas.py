"""The tables of the scenario store."""

from hsim_pipeline.common.schema import AUCTION, MEMBER, Column, Schema, usd
from hsim_pipeline.market.blocks import CLASS_STEMS

_NODE = Column("pnode_id", "BIGINT", "PJM's id of the pricing node.")
_MONTH = Column("month", "DATE", "The month's first day.")
_CLASS = Column("class_type", "VARCHAR", "`OnPeak`, `WkndOnPeak`, `DailyOffPeak`, `OffPeak` or `24H`.")
_YEAR = Column("planning_year", "BIGINT", "The year of its June.")
_BLOCKS = tuple(zip(CLASS_STEMS, ("5x16", "2x16", "7x8"), strict=False))
_PRICES = tuple(
    Column(f"{stem}_usd_per_mwh", "DOUBLE", f"The price in the {block} hours.", "$/MWh", True)
    for stem, block in _BLOCKS
)
_IN = Column("in_auction", "VARCHAR", "The auction at which the move starts.")
_KNOWN = Column("known_on", "DATE", "The first posting date at which the scenario can count.")

STORE_INFO = Schema(
    "store_info",
    "One row per fact about the store: its format and product versions, its settings, and whether it is made up.",
    Column("name", "VARCHAR", "What the fact is."),
    Column("value", "VARCHAR", "The fact."),
)
AUCTIONS = Schema(
    "auctions",
    "One row per auction from the first on hand to the last, and per auction in a schedule file.",
    AUCTION,
    Column("posted_on", "DATE", "The day its results were posted."),
    Column("kind", "VARCHAR", "`monthly`, `annual` or `longterm`."),
    Column("planning_year", "BIGINT", "The first planning year that it sells."),
    Column("round", "BIGINT", "Its round; 1 for a monthly auction."),
    Column("sequence", "BIGINT", "Its place in the order of posting."),
    Column("on_hand", "BOOLEAN", "Whether its files are in `raw/`."),
)
AUCTION_PRICES = Schema(
    "auction_prices",
    "One row per auction, node and run of months that share a price. Only differences between nodes mean anything.",
    AUCTION,
    Column("first_month", "DATE", "The first day of the run's first month."),
    Column("last_month", "DATE", "The first day of its last month."),
    _NODE,
    *_PRICES,
)
AWARDS = Schema(
    "awards",
    "One row per cleared award, on its original nodes.",
    AUCTION,
    Column("ftr_id", "VARCHAR", "PJM's FTRID, which a sale may reuse; empty if the file has none."),
    MEMBER,
    Column("source_id", "BIGINT", "The source node."),
    Column("sink_id", "BIGINT", "The sink node."),
    _CLASS,
    Column("period", "VARCHAR", "PJM's name for the period, such as `SEP`, `Q2`, `All` or `YR1`."),
    Column("trade_type", "VARCHAR", "`Buy`, `Sell` or `SelfScheduled`."),
    Column("hedge_type", "VARCHAR", "`Obligation` or `Option`."),
    Column("signed_mw", "DOUBLE", "Negative for a sale.", "MW"),
    Column("price_usd_per_mw", "DOUBLE", "The clearing price for the whole period.", "$/MW"),
)
SETTLED_BLOCKS = Schema(
    "settled_blocks",
    "One row per month and node that has a settled price.",
    _MONTH,
    _NODE,
    *_PRICES,
    Column("is_hourly", "BOOLEAN", "From hourly prices, not from monthly means."),
)
SETTLED_PRICES = Schema(
    "settled_prices",
    "One row per month, node and class: the mean day-ahead congestion price over the class's real hours.",
    _MONTH,
    _NODE,
    _CLASS,
    Column("hours", "BIGINT", "The class's hours in the month.", "h"),
    Column("congestion_usd_per_mwh", "DOUBLE", "The mean price.", "$/MWh"),
)
MONTH_HOURS = Schema(
    "month_hours",
    "One row per month that is settled, open at an auction on hand, or in a planning year that one sells.",
    _MONTH,
    _YEAR,
    *(Column(f"{stem}_hours", "BIGINT", f"Its {block} hours.", "h") for stem, block in _BLOCKS),
)
PNODES = Schema(
    "pnodes",
    "One row per id and name in the pnode list.",
    _NODE,
    Column("pnode_name", "VARCHAR", "PJM's name for it."),
    Column("zone", "VARCHAR", "Its zone.", "", True),
)
MODEL_UPDATES = Schema(
    "model_updates",
    "One row per retired node and date.",
    Column("effective_on", "DATE", "The day the update took effect."),
    Column("old_pnode_id", "BIGINT", "The retired node."),
    Column("new_pnode_id", "BIGINT", "Its successor."),
)
MEMBERS = Schema("members", "One row per member in `members.csv`.", MEMBER, Column("sector", "VARCHAR", "Its sector."))
ARR_CREDITS = Schema(
    "arr_credits",
    "One row per member and planning year in `arr_credits.csv`.",
    MEMBER,
    _YEAR,
    usd("credit_usd", "The Auction Revenue Rights credit for the whole year."),
)
COLLATERAL = Schema(
    "collateral",
    "One row per member and date in `collateral.csv`.",
    MEMBER,
    Column("date", "DATE", "The day from which the balance stands."),
    usd("collateral_usd", "The whole balance."),
)
TRANSFERS = Schema(
    "transfers",
    "One row per transfer in `transfers.csv` and side that it names.",
    Column("auction", "VARCHAR", "The first on hand from which it counts; null until there is one.", "", True),
    Column("date", "DATE", "The day of the trade."),
    MEMBER,
    Column("source_id", "BIGINT", "The source's pnode id."),
    Column("sink_id", "BIGINT", "The sink's."),
    Column("class_type", "VARCHAR", "Its class."),
    Column("first_month", "DATE", "The first day of its first month."),
    Column("last_month", "DATE", "The first day of its last."),
    Column("hedge_type", "VARCHAR", "`Obligation` or `Option`."),
    Column("signed_mw", "DOUBLE", "Negative for the seller.", "MW"),
    Column("price_usd_per_mw", "DOUBLE", "For the whole period.", "$/MW"),
)
HOLDINGS = Schema(
    "holdings",
    "One row per position in a holdings file. A member's rows of one date are its whole book on that day.",
    Column("auction", "VARCHAR", "The first on hand that is posted after the date; null until there is one.", "", True),
    Column("date", "DATE", "The day of the book."),
    *TRANSFERS.columns[2:-2],
    Column("signed_mw", "DOUBLE", "Negative for a sale.", "MW"),
    TRANSFERS.columns[-1],
    Column("nodes_on", "DATE", "Its nodes follow the model updates after this day."),
)
_PATH = TRANSFERS.columns[3:5]
OPTION_PRICES = Schema(
    "option_prices",
    "One row per auction, option path and run of months that share a price.",
    *AUCTION_PRICES.columns[:3],
    *_PATH,
    *_PRICES,
)
OPTION_PAYOFFS = Schema(
    "option_payoffs",
    "One row per month with hourly prices and path of any member's option: the mean of max(0, sink - source).",
    _MONTH,
    *_PATH,
    *_PRICES,
)
_RULE = Column("rule", "BIGINT", "0 for the top-level settings, and one more for each amendment.")
AUCTION_RULES = Schema(
    "auction_rules",
    "One row per auction on hand: its open months, and the settings that its plain margin has.",
    AUCTION,
    Column("prompt_month", "DATE", "The first day of its first open month."),
    Column("front_year", "BIGINT", "The last planning year that is margined month by month."),
    _RULE,
    *(Column(name, "DOUBLE", "The setting.") for name in ("confidence", "straight_sum_weight", "scale")),
    *(Column(name, "VARCHAR", "The setting.") for name in ("monthly_estimator", "long_term_estimator")),
    Column("long_term_aggregation", "VARCHAR", "The setting."),
    Column("min_scenarios", "BIGINT", "The setting."),
    Column("has_these_scenarios", "BOOLEAN", "False if an amendment has since changed which moves are scenarios."),
)
PROXY_MONTHS = Schema(
    "proxy_months",
    "One row per rule, calendar month that is held, and calendar month whose scenarios margin it.",
    _RULE,
    Column("held_month", "BIGINT", "1 to 12."),
    Column("contract_month", "BIGINT", "1 to 12."),
)
STDEV_FACTORS = Schema(
    "stdev_factors",
    "One row per rule and number of scenarios that has a factor: Student's t, or that of the `factor_table`.",
    _RULE,
    Column("scenario_count", "BIGINT", "The number of scenarios."),
    Column("factor", "DOUBLE", "What the standard deviation is multiplied by."),
)
EXPECTED_NODES = Schema("expected_nodes", "One row per node of `node_types`. Without that setting, none.", _NODE)
SCENARIO_MEDIANS = Schema(
    "scenario_medians",
    "One row per scenario, block that it covers, and zone: the move of a node that has none. Worked out in SQL.",
    Column("scenario", "VARCHAR", "Its in-auction and its contract, as in `monthly-2022-06 2022-11`."),
    Column("block", "VARCHAR", "`OnPeak`, `WkndOnPeak` or `DailyOffPeak`."),
    Column("zone", "VARCHAR", "Null for all nodes.", "", True),
    Column("move_usd_per_mwh", "DOUBLE", "The median of the nodes' own moves.", "$/MWh"),
)
MONTHLY_SCENARIOS = Schema(
    "monthly_scenarios",
    "One row per monthly scenario that exists.",
    Column("contract_month", "DATE", "The first day of the month whose price moves."),
    _IN,
    Column("in_promptness", "BIGINT", "1 in the month's own auction, 2 in the one before, and so on."),
    Column("out_auction", "VARCHAR", "The auction at which it ends; null for the settled price.", "", True),
    Column("out_promptness", "BIGINT", "0 for the settled price."),
    _KNOWN,
)
LONG_TERM_SCENARIOS = Schema(
    "long_term_scenarios",
    "One row per long-term scenario that exists.",
    Column("long_term_year", "BIGINT", "1, 2 or 3: the held year that it margins."),
    _YEAR,
    _IN,
    Column("out_auction", "VARCHAR", "Round 4 stands for the annual auction; null for the settled price.", "", True),
    _KNOWN,
)
UNWIND_SCHEDULE = Schema(
    "unwind_schedule",
    "One row per long-term round and year, as in PJM's algorithm slides, for the `long_term_mpor` in force.",
    Column("in_year", "BIGINT", "The year in which the round was posted."),
    Column("in_month", "BIGINT", "The month in which it was posted."),
    Column("in_yr", "BIGINT", "1, 2 or 3, for `YR1` to `YR3`."),
    Column("out_year", "BIGINT", "The year of the exit."),
    Column("out_month", "BIGINT", "Its month: 4 for the annual auction, 6 for settlement."),
    Column("out_yr", "BIGINT", "The year's label at the exit: 1 to 3, 0 for annual, -1 for settled."),
    _IN,
)

# Written once per auction, month or scenario. The rest are small, and are rewritten whole.
SLICED = (AUCTION_PRICES, AWARDS, OPTION_PRICES, SETTLED_BLOCKS, OPTION_PAYOFFS, SCENARIO_MEDIANS)
WHOLE = (
    *(STORE_INFO, AUCTIONS, MONTH_HOURS, PNODES, MODEL_UPDATES, MEMBERS, ARR_CREDITS, COLLATERAL, TRANSFERS),
    *(HOLDINGS, AUCTION_RULES, PROXY_MONTHS, STDEV_FACTORS, EXPECTED_NODES),
    *(MONTHLY_SCENARIOS, LONG_TERM_SCENARIOS, UNWIND_SCHEDULE),
)
