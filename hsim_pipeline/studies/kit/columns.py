"""The columns that several studies' tables have."""

from hsim_pipeline.common.schema import count, number, price, share, text

CLASS_COLUMN = text("class_type", "The class. Its blocks are weighted by the contract month's hours.")
MPOR_COLUMN = text("mpor", "The margin period of risk: a number of monthly auctions, or `settlement`.")
PATH_SCHEMA = (
    text("source", "The source's name in the pnode list, else its id."),
    text("sink", "The sink's."),
    count("source_id", "The source's pnode id."),
    count("sink_id", "The sink's."),
    CLASS_COLUMN,
    MPOR_COLUMN,
)
SPREAD_COLUMNS = (
    count("scenario_count", "The scenarios in which both ends have a move of their own."),
    price("std_usd_per_mwh", "The sample standard deviation of the moves; null with fewer than two."),
)
PROMPTNESS_COLUMN = count("in_promptness", "1 in the contract month's own auction, 2 in the one before, and so on.")
SCALE_COLUMN = number("scale", "What the margin was multiplied by.", nullable=False)
TESTS_COLUMN, FAILURES_COLUMN = count("tests", "Tests made."), count("failures", "Those with a shortfall.")
FAILURE_RATE_COLUMN = share("failure_rate", "Failures over tests; null without a test.")
