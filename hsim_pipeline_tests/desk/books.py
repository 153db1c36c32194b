"""A member with a book of every kind, and random bids for it."""

import random

import pandas as pd

from hsim_pipeline_tests.markets import random_market

MEMBER, LATEST = "M0", "monthly-2022-03"
COLUMNS = ["source", "sink", "class_type", "period", "hedge_type", "trade_type", "mw", "price_usd_per_mw"]
RULES = {
    "default": {},
    "stdev": {"monthly_estimator": "stdev", "long_term_aggregation": "joint", "scale": 1.2},
    "tail": {"monthly_estimator": "expected_shortfall", "proxy_months": "seasonal"},
    "prudent": {"preset": "prudent"},
}


def desk_market(seed=3, *, ragged=False):
    market = random_market(seed, "2020-03", 24, ragged=ragged, missing_auctions=0)
    market.settings["known_gaps"] = ["*"]
    market.collateral = {}
    for period in ("APR", "MAY"):
        market.option_quotes.setdefault(LATEST, {})[(1, 2), period, "OnPeak"] = 900
    market.award(LATEST, MEMBER, 1, 2, "MAY", 4, "OnPeak", price=900, hedge="Option")
    (_, period, class_type), *_ = (terms for terms in market.quotes[LATEST] if terms[1] in ("APR", "MAY"))
    market.award(LATEST, MEMBER, 2, 1, period, 30, class_type)
    return market


def random_bids(seed, count, *, plain=False):
    """With `plain`, only obligations to buy."""
    draw, rows = random.Random(seed), []
    for _ in range(count):
        path, mw = draw.sample([1, 2, 3, 4, 5, 6], 2), draw.randrange(1, 300) / 10
        period = draw.choice(["APR", "MAY", "MAY", "PY2022", "PY2023", "PY2024"])
        kind = "plain" if plain else draw.choice(["plain"] * 4 + ["option", "offer", "priced"])
        if kind == "option":
            rows.append((1, 2, "OnPeak", "MAY", "Option", "Buy", mw, draw.randrange(500, 3000)))
        else:
            trade, price = "Sell" if kind == "offer" else "Buy", "mark" if kind == "plain" else draw.randrange(9000)
            rows.append((*path, draw.choice(["24H", "OnPeak", "OffPeak"]), period, "Obligation", trade, mw, price))
    return pd.DataFrame(rows, columns=COLUMNS)
