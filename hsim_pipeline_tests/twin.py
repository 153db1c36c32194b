"""The method again, slowly and obviously: one position, month, block and scenario at a time, in dicts and loops.

It shares only the calendar and the count of hours with the product, and those have published check values.
"""

import math
import statistics
from collections import defaultdict
from datetime import date
from functools import cache

import numpy as np
from scipy import stats

from hsim_pipeline.market.auctions import Auction, Kind, long_term_auction
from hsim_pipeline.market.blocks import block_hours, hour_blocks
from hsim_pipeline.market.months import days_in, first_day, label, planning_year, planning_year_of, single
from hsim_pipeline.settings import Settings

BLOCKS_OF = {"OnPeak": [0], "WkndOnPeak": [1], "DailyOffPeak": [2], "OffPeak": [1, 2], "24H": [0, 1, 2]}
SEASONS = [{6, 7, 8, 9}, {12, 1, 2}, {3, 4, 5, 10, 11}]


@cache
def hours(month, block):
    return float(block_hours(single(month))[block])


def spread(quotes, periods, ratio):
    """{(key, period, class): $/MW} to {(month, block): {key: $/MWh}}."""
    prices = defaultdict(dict)
    for key, period in sorted({(key, period) for key, period, _ in quotes}, key=lambda one: len(periods[one[1]])):
        h = [sum(hours(month, block) for month in periods[period]) for block in range(3)]
        on, weekend, night, off, whole = (quotes.get((key, period, name)) for name in BLOCKS_OF)
        if off is not None and weekend is None:
            weekend = ratio * off / (h[1] + h[2]) * h[1] if night is None else off - night
        if off is not None and night is None:
            night = off - weekend
        usd = [on, weekend, night]
        if whole is not None and None in usd:
            rate = (whole - sum(x or 0 for x in usd)) / sum(h[b] for b in range(3) if usd[b] is None)
            usd = [rate * h[b] if usd[b] is None else usd[b] for b in range(3)]
        for block, total in enumerate(usd):
            left = [month for month in periods[period] if key not in prices[month, block]]
            if total is not None and left:
                total -= sum(prices[m, block][key] * hours(m, block) for m in periods[period] if m not in left)
                for month in left:
                    prices[month, block][key] = total / sum(hours(m, block) for m in left)
    return prices


class Twin:
    def __init__(self, market):
        self.market, self.calendar, self.settings = market, market.calendar, Settings.model_validate(market.settings)
        if self.settings.preset == "pjm" and "confidence" not in market.settings:
            assert self.calendar.posted_on(market.auctions[-1]) < date(2023, 12, 1)
            self.settings = self.settings.but(confidence=0.97)
        self.auctions, self.updates = market.auctions, sorted(market.updates)
        self.curve, self.option_curve = cache(self.curve), cache(self.option_curve)
        self.hourly, self.settled, self.moves = cache(self.hourly), cache(self.settled), cache(self.moves)

    # Prices

    def curve(self, auction):
        return spread(self.market.quotes.get(auction.key, {}), auction.periods, self.settings.weekend_ratio)

    def option_curve(self, auction):
        awards = [a for a in self.market.awards.get(auction.key, []) if a.hedge == "Option"]
        quotes = {((a.source, a.sink), a.period, a.class_type): a.price for a in awards}
        quotes |= self.market.option_quotes.get(auction.key, {})
        return spread(quotes, auction.periods, self.settings.weekend_ratio)

    def price(self, auction, month, block):
        return self.curve(auction)[month, block]

    def hourly(self, month):
        given, none = self.market.hourly.get(month, {}), [None] * len(hour_blocks(month))
        prices = dict(given)
        for day, old, _ in self.updates:
            if first_day(month) <= day < first_day(month + 1):
                for heir in self.chain(old, day.toordinal() - 1, first_day(month + 1).toordinal() - 1):
                    pairs = zip(prices.get(old, none), given.get(heir, none), strict=True)
                    prices[old] = [theirs if own is None else own for own, theirs in pairs]
        return {node: series for node, series in prices.items() if None not in series}

    def settled(self, month, block):
        means = self.market.means.get(month, {})
        prices = {node: price for (node, name), price in means.items() if BLOCKS_OF[name] == [block]}
        for node, series in self.hourly(month).items():
            if node in prices and node not in self.market.hourly[month]:
                continue  # a retired node's own mean, against its successor's hours
            prices[node] = statistics.fmean(p for p, b in zip(series, hour_blocks(month), strict=True) if b == block)
        return prices

    def payoff(self, month, block, source, sink):
        prices = self.hourly(month)
        if source not in prices or sink not in prices:
            return None
        rows = zip(prices[source], prices[sink], hour_blocks(month), strict=True)
        return statistics.fmean(max(0, b - a) for a, b, of in rows if of == block)

    # Positions

    def chain(self, node, after, until):
        found = []
        for day, old, new in self.updates:
            if after < day.toordinal() <= until and old == node:
                node = new
                found.append(new)
        return found

    def ends(self, auction, award, day):
        since = self.calendar.posted_on(auction).toordinal()
        return tuple([node, *self.chain(node, since, day.toordinal())][-1] for node in (award.source, award.sink))

    def through(self, last):
        return [a for a in self.auctions if self.calendar.moment(a) <= self.calendar.moment(last)]

    def book(self, as_of):
        """{member: [(auction, award, month, signed MW, cost)]}."""
        book, first = defaultdict(list), self.calendar.open_months(as_of).start
        for auction in self.through(as_of):
            for award in self.market.awards.get(auction.key, []):
                term, mw = auction.periods[award.period], -abs(award.mw) if award.trade == "Sell" else award.mw
                for month in range(max(first, term.start), term.stop):
                    cost = mw * award.price * days_in(single(month)) / days_in(term)
                    book[award.member].append((auction, award, month, mw, cost))
        return book

    def mark(self, position, as_of):
        auction, award, month, mw, cost = position
        for then in [a for a in self.through(as_of) if month in a.months][::-1]:
            source, sink = self.ends(auction, award, self.calendar.posted_on(then))
            try:
                return mw * sum(
                    hours(month, b)
                    * (
                        self.option_curve(then)[month, b][source, sink]
                        if award.hedge == "Option"
                        else self.price(then, month, b)[sink] - self.price(then, month, b)[source]
                    )
                    for b in BLOCKS_OF[award.class_type]
                )
            except KeyError:
                continue
        return cost

    # Scenarios

    def row(self, year):
        rounds = [[a] for first in (year - 2, year - 1, year) for a in long_term_auction(first)]
        return [*rounds, [Auction.annual(year, n) for n in (1, 2, 3, 4)]]

    def scenarios(self, as_of):
        """(long-term year or 0, contract months, in, outs), for those known at the as-of auction."""
        mpor, steps, known = self.settings.mpor, self.settings.long_term_mpor, self.through(as_of)
        found = []
        for entered in known:
            if entered.kind is Kind.MONTHLY:
                for month in range(entered.start, planning_year(entered.year).stop):
                    left = 0 if mpor == "settlement" else month - entered.start + 1 - mpor
                    if left >= 0:
                        found.append((0, single(month), entered, (Auction.monthly(month - left + 1),) if left else ()))
            for n in (1, 2, 3) if entered.kind is Kind.LONGTERM else ():
                row = self.row(entered.year + n - 1)
                outs = () if steps == "settlement" else row[min(row.index([entered]) + steps, len(row) - 1)]
                found.append((n, planning_year(entered.year + n - 1), entered, tuple(outs)))
        day = self.calendar.posted_on(as_of)
        return [s for s in found if (all(out in known for out in s[3]) if s[3] else first_day(s[1].stop) <= day)]

    def scenario_settled(self, month, block):
        if block == 0 or self.settings.settled_classes == "actual":
            return self.settled(month, block)
        h1, h2, prices = hours(month, 1), hours(month, 2), {}
        for node, weekend in self.settled(month, 1).items():
            usd = weekend * h1 + self.settled(month, 2)[node] * h2
            weekend = self.settings.weekend_ratio * usd / (h1 + h2)
            prices[node] = weekend if block == 1 else (usd - weekend * h1) / h2
        return prices

    def observe(self, contract, auctions, block):
        if auctions:  # a year's months share one price
            parts = [(1, self.price(auction, contract.start, block)) for auction in auctions]
        else:
            parts = [(hours(month, block), self.scenario_settled(month, block)) for month in contract]
        if len(parts) == 1:
            return parts[0][1]
        nodes = set.intersection(*(set(prices) for _, prices in parts))
        return {n: sum(w * prices[n] for w, prices in parts) / sum(w for w, _ in parts) for n in nodes}

    def moves(self, scenario, block):
        _, contract, entered, outs = scenario
        before, after = self.observe(contract, (entered,), block), self.observe(contract, outs, block)
        moves = {node: after[node] - price for node, price in before.items() if node in after}
        return moves if moves and len(moves) / len(before) >= self.settings.min_node_coverage else {}

    def filler(self, moves, predecessors):
        by_zone = defaultdict(list)
        for node, move in moves.items():
            by_zone[self.market.zones.get(node, "")].append(move)
        median = cache(lambda zone: statistics.median(by_zone[zone] if zone and by_zone[zone] else moves.values()))

        def move_of(node):
            if node in moves:
                return moves[node]
            inherited = [moves[old] for old in predecessors[node] if old in moves]
            return statistics.fmean(inherited) if inherited else median(self.market.zones.get(node, ""))

        return move_of

    def estimate(self, gains, estimator):
        n, confidence = len(gains), self.settings.confidence
        if n < self.settings.min_scenarios:
            return math.nan
        if estimator == "auto":
            tried = ["quantile"] if n * (1 - confidence) > 1 - 1e-9 else ["quantile", "stdev"]
            return max(self.estimate(gains, one) for one in tried)
        if estimator == "quantile":
            return self.settings.scale * max(0, -np.quantile(gains, 1 - confidence))
        return self.settings.scale * stats.t.ppf(confidence, n - 1) * math.sqrt(1 + 1 / n) * statistics.stdev(gains)

    # Results

    def period_margins(self, as_of):
        """{(member, period): (scenario count, margin, filled MWh, exposed MWh)}."""
        day, front, settings = self.calendar.posted_on(as_of), self.calendar.front_year(as_of), self.settings
        legs, predecessors = defaultdict(list), defaultdict(set)
        for member, positions in self.book(as_of).items():
            for auction, award, month, mw, _ in positions:
                year = max(0, planning_year_of(month) - front)
                for block in BLOCKS_OF[award.class_type] if award.hedge == "Obligation" else ():
                    leg = (block, *self.ends(auction, award, day), mw * hours(month, block))
                    legs[member, year, 0 if year else month].append(leg)
        for then, old, _ in self.updates:
            for heir in self.chain(old, then.toordinal() - 1, day.toordinal()):
                predecessors[heir].add(old)
        net = {key: defaultdict(float) for key in legs}
        for key, held in legs.items():
            for block, source, sink, mwh in held:
                net[key][block, sink] += mwh
                net[key][block, source] -= mwh

        results, rounds = defaultdict(dict), defaultdict(set)
        for scenario in self.scenarios(as_of):
            moves = [self.moves(scenario, block) for block in range(3)]
            if not all(moves):
                continue
            rounds[scenario[2]].add(scenario[0])
            move_of = [self.filler(own, predecessors) for own in moves]
            for key, held in legs.items():
                _, year, month = key
                season = next(season for season in SEASONS if month % 12 + 1 in season)
                if year == scenario[0] and (
                    year or settings.proxy_months == "all" or scenario[1].start % 12 + 1 in season
                ):
                    gain = sum(mwh * (move_of[b](sink) - move_of[b](source)) for b, source, sink, mwh in held)
                    filled = sum(abs(mwh) for (b, node), mwh in net[key].items() if node not in moves[b])
                    results[key][scenario] = np.array([gain, filled, sum(map(abs, net[key].values()))])

        pooled = {}
        for member, year, month in legs:
            joint = year and settings.long_term_aggregation == "joint"
            pool = pooled.setdefault((member, "LT" if joint else f"PY{front + year}" if year else label(month)), {})
            for scenario, result in results[member, year, month].items():
                if not joint or len(rounds[scenario[2]]) == 3:
                    name = scenario[2] if joint else scenario
                    pool[name] = pool.get(name, 0) + result
        margins = {}
        for (member, period), pool in pooled.items():
            gains, filled, exposed = np.reshape(list(pool.values()), (-1, 3)).T
            estimator = settings.monthly_estimator if period[0].isdigit() else settings.long_term_estimator
            margins[member, period] = (len(pool), self.estimate(gains.tolist(), estimator), filled.sum(), exposed.sum())
        return margins

    def option_margin(self, positions, as_of):
        day, marks, net = self.calendar.posted_on(as_of), defaultdict(float), defaultdict(float)
        for position in positions:
            auction, award, month, mw, _ = position
            if award.hedge == "Option":
                marks[month] += self.mark(position, as_of)
                for block in BLOCKS_OF[award.class_type]:
                    net[month, block, *self.ends(auction, award, day)] += mw * hours(month, block)
        for (month, block, source, sink), mwh in net.items():
            past = [m for m in range(month, month - 120, -12) if first_day(m + 1) <= day][:3]
            payoffs = [(w, self.payoff(m, block, source, sink)) for w, m in zip((50, 30, 20), past, strict=True)]
            payoffs = [(weight, payoff) for weight, payoff in payoffs if payoff is not None]
            value = mwh * sum(w * p for w, p in payoffs) / sum(w for w, _ in payoffs) if payoffs else 0
            marks[month] -= value - 0.1 * abs(value)
        return sum(max(0, excess) for excess in marks.values())

    def requirements(self, as_of, margins):
        day, w, rows = self.calendar.posted_on(as_of), self.settings.straight_sum_weight, {}
        for member, positions in self.book(as_of).items():
            own = {period: figures for (who, period), figures in margins.items() if who == member}
            months = [figures[1] for period, figures in own.items() if period[0].isdigit()]
            years = [figures[1] for period, figures in own.items() if not period[0].isdigit()]
            option = self.option_margin(positions, as_of)
            margin = w * sum(months) + (1 - w) * math.sqrt(sum(m * m for m in months)) + sum(years) + option
            arr = sum(
                self.market.credits.get((member, planning_year_of(m)), 0)
                * days_in(single(m))
                / days_in(planning_year(planning_year_of(m)))
                for m in self.calendar.bopp_months(as_of)
            )
            mta = sum(self.mark(position, as_of) - position[4] for position in positions)
            net = defaultdict(float)
            for auction, award, month, mw, _ in positions:
                for block in BLOCKS_OF[award.class_type]:
                    net[self.ends(auction, award, day), block, month, award.hedge] += mw * hours(month, block)
            mwh, exposed = sum(map(abs, net.values())), sum(figures[3] for figures in own.values())
            rows[member] = {
                "initial_margin_usd": margin,
                "option_margin_usd": option,
                "arr_credit_usd": arr,
                "mta_usd": mta,
                "open_mwh": mwh,
                "requirement_usd": float(np.maximum(margin - arr - mta, self.settings.minimum_usd_per_mwh * mwh)),
                "proxied_share": sum(figures[2] for figures in own.values()) / exposed if exposed > 1e-6 else 0,
            }
        return rows

    def settled_gain(self, position):
        auction, award, month, mw, cost = position
        (source, sink), total = self.ends(auction, award, first_day(month)), 0
        for block in BLOCKS_OF[award.class_type]:
            prices = self.settled(month, block)
            spread_usd = prices.get(sink, math.nan) - prices.get(source, math.nan)
            paid = self.payoff(month, block, source, sink) if award.hedge == "Option" else spread_usd
            total += mw * hours(month, block) * (math.nan if paid is None else paid)
        return total - cost

    def backtest(self, t0, book=None):
        """{member: (settled, MTA at T2, provisional)}, or None if the test does not exist."""
        h, steps = (2 if x == "settlement" else x for x in (self.settings.mpor, self.settings.long_term_mpor))
        t2 = Auction.monthly(t0.start + h)
        if t2 not in self.auctions or not all(self.settled(month, 0) for month in range(t0.start, t2.start)):
            return None
        rows = {}
        for member, positions in (book or self.book(t0)).items():
            settled, mta, provisional = 0, 0, False
            for position in positions:
                month, closed_at = position[2], t2
                if month < t2.start:
                    settled += self.settled_gain(position)
                    continue
                if planning_year_of(month) > self.calendar.front_year(t0):
                    row = self.row(planning_year_of(month))
                    last = max(
                        n for n, one in enumerate(row) if self.calendar.moment(one[-1]) <= self.calendar.moment(t0)
                    )
                    closed_at = row[min(last + steps, len(row) - 1)][-1]
                    provisional |= closed_at not in self.auctions
                mta += self.mark(position, closed_at) - position[4]
            rows[member] = (settled, mta, provisional)
        return rows
