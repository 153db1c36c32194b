"""The optional rules and the old one, as slowly and obviously as the twin does the method."""

import math
import statistics
from collections import defaultdict

from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.months import days_in, first_day, label, month_of, planning_year, planning_year_of, single
from hsim_pipeline_tests.twin import BLOCKS_OF, Twin, hours


def all_hours(months):
    return sum(hours(month, block) for month in months for block in range(3))


def filtered(gains, ended_in, half_life):
    def volatility(month):
        past = [
            (2 ** ((then - month) / half_life), gain)
            for gain, then in zip(gains, ended_in, strict=True)
            if then < month
        ]
        long_run = statistics.fmean(gain**2 for gain in gains)
        return math.sqrt((long_run + sum(w * gain**2 for w, gain in past)) / (1 + sum(w for w, _ in past)))

    today = volatility(max(ended_in) + 1)
    return [gain and gain * min(today / volatility(then), 3) for gain, then in zip(gains, ended_in, strict=True)]


def tail_mean(gains, confidence):
    left = size = len(gains) * (1 - confidence)
    total = 0
    for gain in sorted(gains):
        total, left = total + min(left, 1) * gain, max(left - 1, 0)
    return total / size


class RuleTwin(Twin):
    def net_mwh(self, positions, as_of):
        """{(source, sink, hedge, month, block): MWh}."""
        net = defaultdict(float)
        for auction, award, month, mw, _ in positions:
            for block in BLOCKS_OF[award.class_type]:
                ends = self.ends(auction, award, self.calendar.posted_on(as_of))
                net[*ends, award.hedge, month, block] += mw * hours(month, block)
        return net

    def spread(self, month, block, source, sink):
        prices = self.settled(month, block)
        return prices[sink] - prices[source] if source in prices and sink in prices else None

    def by_months(self, tiers, as_of, month):
        ahead = month - self.calendar.open_months(as_of).start + 1
        return [value for start, value in sorted(tiers.items()) if start <= ahead][-1]

    def weighted_mta(self, positions, as_of, tiers):
        return sum(self.by_months(tiers, as_of, one[2]) * (self.mark(one, as_of) - one[4]) for one in positions)

    def minimum_by_months(self, positions, as_of, tiers):
        return sum(
            abs(mwh) * self.by_months(tiers, as_of, key[3]) for key, mwh in self.net_mwh(positions, as_of).items()
        )

    def minimum_by_volatility(self, positions, as_of, *, downside):
        total, now = 0, month_of(self.calendar.posted_on(as_of))
        for (source, sink, *_), mwh in self.net_mwh(positions, as_of).items():
            blocks = {m: [self.spread(m, block, source, sink) for block in range(3)] for m in range(now - 36, now)}
            prices = [
                sum(price * hours(m, block) for block, price in enumerate(own)) / all_hours([m])
                for m, own in blocks.items()
                if None not in own
            ]
            rate = 0.10
            if len(prices) >= self.settings.min_scenarios:
                gaps = [price - statistics.fmean(prices) for price in prices]
                volatility = math.sqrt(sum(gap**2 for gap in gaps if gap * mwh < 0 or not downside) / (len(prices) - 1))
                rate = 0.01 if volatility < 0.5 else 0.25 if volatility > 5 else 0.10
            total += abs(mwh) * rate
        return total

    def old_rule(self, member, positions, as_of, *, before_2018):
        day, (cost, value, mwh) = self.calendar.posted_on(as_of), (defaultdict(float) for _ in range(3))
        for _, _, month, _, usd in positions:
            cost[month] += usd
        for (source, sink, hedge, month, block), net in self.net_mwh(positions, as_of).items():
            past = [m for m in range(month, month - 120, -12) if first_day(m + 1) <= day][:3]
            paid = [(self.payoff if hedge == "Option" else self.spread)(m, block, source, sink) for m in past]
            known = [(weight, price) for weight, price in zip((50, 30, 20), paid, strict=True) if price is not None]
            usd = net * sum(w * price for w, price in known) / sum(w for w, _ in known) if known else 0
            value[month] += usd - 0.1 * abs(usd)
            mwh[month] += abs(net)
        owed = unused = 0
        for month in self.calendar.open_months(as_of):
            subtotal = cost[month] - value[month] + (3 * -cost[month] if cost[month] < 0 else 0)
            subtotal, year = subtotal if before_2018 else max(subtotal, 0.10 * mwh[month]), planning_year_of(month)
            if year <= self.calendar.front_year(as_of):
                subtotal -= (
                    self.market.credits.get((member, year), 0) * days_in(single(month)) / days_in(planning_year(year))
                )
            owed, unused = owed + max(subtotal, 0), unused + max(-subtotal, 0)
        return owed if before_2018 else owed + max(0, -self.weighted_mta(positions, as_of, {1: 1}) - unused)

    def value_to_date(self, positions, as_of):
        last = month_of(self.calendar.posted_on(as_of))
        return sum(
            self.settled_gain(one)
            if one[2] < last or (one[2] == last and self.settled(last, 0))
            else self.mark(one, as_of) - one[4]
            for one in positions
        )

    def stretches(self, member, positions, as_of):
        """{(period, source, sink): stretch} for the member's obligations."""
        day, front, found = self.calendar.posted_on(as_of), self.calendar.front_year(as_of), {}
        periods = defaultdict(lambda: defaultdict(float))
        for (source, sink, hedge, month, block), mwh in self.net_mwh(positions, as_of).items():
            year = planning_year_of(month)
            if hedge == "Obligation":
                periods[planning_year(year) if year > front else single(month)][source, sink, block] += mwh
        for months, paths in periods.items():
            if len(months) == 1:
                kind, name, mpor = Kind.MONTHLY, label(months.start), self.settings.mpor
                later = [Auction.monthly(m) for m in planning_year(planning_year_of(months.start)) if m <= months.start]
                left = 1 + sum(self.calendar.moment(a) > self.calendar.moment(as_of) for a in later)
            else:
                kind, name, mpor = Kind.LONGTERM, f"PY{months.start // 12}", self.settings.long_term_mpor
                left = sum(
                    self.calendar.moment(one[-1]) > self.calendar.moment(as_of) for one in self.row(months.start // 12)
                )
            recent = [a for a in self.through(as_of) if a.kind is kind and self.market.awards.get(a.key)]
            recent = [a for a in recent if (day - self.calendar.posted_on(a)).days < 365]
            depth, net = defaultdict(float), defaultdict(float)
            for auction in recent:
                for award in self.market.awards[auction.key]:
                    term = [hours(m, b) for m in auction.periods[award.period] for b in BLOCKS_OF[award.class_type]]
                    for node in self.ends(auction, award, day) if award.hedge == "Obligation" else ():
                        depth[node] += (
                            (award.member != member) * award.mw * sum(term) / all_hours(auction.months) / len(recent)
                        )
            for (source, sink, block), mwh in paths.items():
                net[source, block] -= mwh
                net[sink, block] += mwh
            for source, sink, _ in paths:
                needed = [0]
                for node in (source, sink):
                    if (size := sum(abs(net[node, block]) for block in range(3)) / all_hours(months)) > 1e-9:
                        needed.append(size / (self.settings.liquidity_share * depth[node]) if depth[node] else math.inf)
                found[name, source, sink] = max(1, math.sqrt(min(max(needed), left) / mpor))
        return found

    def path_moves(self, as_of, source, sink, class_type):
        """{scenario: $/MWh}, where both ends have a move of their own."""
        found = {}
        for scenario in (scenario for scenario in self.scenarios(as_of) if not scenario[0]):
            blocks = [(hours(scenario[1].start, block), self.moves(scenario, block)) for block in BLOCKS_OF[class_type]]
            if all(source in moves and sink in moves for _, moves in blocks):
                found[scenario] = sum(h * (moves[sink] - moves[source]) for h, moves in blocks) / sum(
                    h for h, _ in blocks
                )
        return found
