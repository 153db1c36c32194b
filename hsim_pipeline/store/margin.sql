
-- The plain margin again, from the store's tables alone. It shares no code with the engine, so each checks the other.
-- No macro's argument is named like a column, which DuckDB would refuse in a subquery.

create or replace view blocks as
select * from (values ('OnPeak'), ('WkndOnPeak'), ('DailyOffPeak')) b(block);

create or replace macro of_block(block, on_peak, wknd_on_peak, daily_off_peak) as
case block when 'OnPeak' then on_peak when 'WkndOnPeak' then wknd_on_peak else daily_off_peak end;

-- The hours that each class has in each month and block.
create or replace view class_hours as
select c.class_type, h.month, h.planning_year, b.block,
    of_block(b.block, h.on_peak_hours, h.wknd_on_peak_hours, h.daily_off_peak_hours) as hours
from month_hours h, blocks b, (values ('OnPeak'), ('WkndOnPeak'), ('DailyOffPeak'), ('OffPeak'), ('24H')) c(class_type)
where c.class_type in (b.block, '24H') or (c.class_type = 'OffPeak' and b.block <> 'OnPeak');

create or replace view zones as
select distinct p.pnode_id, p.zone from pnodes p where p.zone is not null;

-- One row. An auction that the store cannot margin is an error, and never a margin of nothing.
create or replace macro rules_at(as_of) as table
select r.*, a.posted_on, a.sequence
from (select 1) one
left join auction_rules r on r.auction = as_of
left join auctions a on a.auction = r.auction
where case
    when r.auction is null then error('the store has no such auction on hand; `hsim run` brings it up to date')
    else true
end;

-- Nodes

-- Each node that a retired one becomes, in turn.
create or replace view node_chains as
with recursive updates as (
    select u.*, lag(u.effective_on) over (partition by u.old_pnode_id order by u.effective_on) as last_retired_on
    from model_updates u
), chains(old_pnode_id, retired_on, step, effective_on, new_pnode_id) as (
    select u.old_pnode_id, u.effective_on, 1, u.effective_on, u.new_pnode_id from updates u
    union all
    select c.old_pnode_id, c.retired_on, c.step + 1, u.effective_on, u.new_pnode_id
    from chains c join updates u on u.old_pnode_id = c.new_pnode_id
    where u.effective_on >= c.effective_on and (u.last_retired_on is null or u.last_retired_on < c.effective_on)
)
select * from chains;

-- What a node of one day's grid has become by another day.
create or replace macro node_on(node, since, day) as coalesce((
    select first(nc.new_pnode_id order by nc.retired_on, nc.step desc)
    from node_chains nc
    where nc.old_pnode_id = node and nc.retired_on > since and nc.effective_on <= day
), node);

-- Positions

-- Awards, transfers and holdings alike.
create or replace view entries as
select 'award' as origin, w.auction, a.posted_on as booked_on, a.posted_on as nodes_on, w.member, w.source_id, w.sink_id,
    w.class_type, w.hedge_type, w.signed_mw, w.price_usd_per_mw,
    (make_date(a.planning_year, 6, 1) + to_months(p.first))::date as first_month,
    (make_date(a.planning_year, 6, 1) + to_months(p.first + p.length - 1))::date as last_month
from awards w
join auctions a on a.auction = w.auction
join (
    values ('JUN', 0, 1), ('JUL', 1, 1), ('AUG', 2, 1), ('SEP', 3, 1), ('OCT', 4, 1), ('NOV', 5, 1), ('DEC', 6, 1),
        ('JAN', 7, 1), ('FEB', 8, 1), ('MAR', 9, 1), ('APR', 10, 1), ('MAY', 11, 1),
        ('Q1', 0, 3), ('Q2', 3, 3), ('Q3', 6, 3), ('Q4', 9, 3),
        ('All', 0, 12), ('YR1', 0, 12), ('YR2', 12, 12), ('YR3', 24, 12), ('YRALL', 0, 36)
) p(period, first, length) on p.period = w.period
union all
select 'transfer', t.auction, t.date, t.date, t.member, t.source_id, t.sink_id,
    t.class_type, t.hedge_type, t.signed_mw, t.price_usd_per_mw, t.first_month, t.last_month
from transfers t
union all
select 'holding', h.auction, h.date, h.nodes_on, h.member, h.source_id, h.sink_id,
    h.class_type, h.hedge_type, h.signed_mw, h.price_usd_per_mw, h.first_month, h.last_month
from holdings h;

create or replace macro open_positions(whose, as_of) as table
with own as (
    select e.*, r.prompt_month, r.posted_on,
        max(e.booked_on) filter (e.origin = 'holding') over () as stated_on
    from entries e
    join auctions a on a.auction = e.auction
    join rules_at(as_of) r on a.sequence <= r.sequence
    where e.member = (
        select case when count(*) > 0 then whose else error('the store has no such member; names are exact') end
        from entries k where k.member = whose
    )
)
select
    o.origin, o.auction as counted_from,
    node_on(o.source_id, o.nodes_on, o.posted_on) as source_id,
    node_on(o.sink_id, o.nodes_on, o.posted_on) as sink_id,
    o.class_type, o.hedge_type, o.signed_mw,
    greatest(o.first_month, o.prompt_month) as first_month, o.last_month,
    o.signed_mw * o.price_usd_per_mw / (last_day(o.last_month) - o.first_month + 1) as cost_usd_per_day,
    o.source_id as original_source_id, o.sink_id as original_sink_id, o.nodes_on
from own o
where o.last_month >= o.prompt_month
    and case when o.origin = 'holding' then o.booked_on = o.stated_on else o.booked_on > coalesce(o.stated_on, date '1900-01-01') end;

-- Scenarios

-- Tenor 0 is monthly, and 1 to 3 are the long-term years.
create or replace view all_scenarios as
select m.in_auction || ' ' || strftime(m.contract_month, '%Y-%m') as scenario, 0 as tenor, m.contract_month,
    m.in_auction, m.out_auction, m.known_on
from monthly_scenarios m
union all
select l.in_auction || ' PY' || l.planning_year, l.long_term_year, make_date(l.planning_year, 6, 1),
    l.in_auction, l.out_auction, l.known_on
from long_term_scenarios l;

-- The prices that make up a move, each with its weight: one at the start, and at the end one, four annual rounds, or
-- twelve settled months. The source is an auction, or a settled month.
create or replace view scenario_ends as
with ends as (
    select s.scenario, false as is_out, s.in_auction as source, s.contract_month as month,
        1 as on_peak, 1 as wknd_on_peak, 1 as daily_off_peak
    from all_scenarios s
    union all
    select s.scenario, true, s.out_auction, s.contract_month, 1, 1, 1
    from all_scenarios s where s.out_auction not like 'annual-%'
    union all
    select s.scenario, true, replace(s.out_auction, '-r4', r.name), s.contract_month, 1, 1, 1
    from all_scenarios s, (values ('-r1'), ('-r2'), ('-r3'), ('-r4')) r(name) where s.out_auction like 'annual-%'
    union all
    select s.scenario, true, strftime(h.month, '%Y-%m'), h.month, h.on_peak_hours, h.wknd_on_peak_hours, h.daily_off_peak_hours
    from all_scenarios s
    join month_hours h on h.month >= s.contract_month
        and h.month < s.contract_month + to_months(case when s.tenor = 0 then 1 else 12 end)
    where s.out_auction is null
)
select e.scenario, e.is_out, e.source, e.month, count(*) over (partition by e.scenario) as parts,
    e.on_peak / sum(e.on_peak) over side as on_peak,
    e.wknd_on_peak / sum(e.wknd_on_peak) over side as wknd_on_peak,
    e.daily_off_peak / sum(e.daily_off_peak) over side as daily_off_peak
from ends e
window side as (partition by e.scenario, e.is_out);

-- Those prices at each node, weighted, and negative at the start. A node's add up to its own move.
create or replace view scenario_prices as
select e.scenario, e.is_out, e.parts, o.pnode_id,
    (2 * e.is_out::integer - 1) * e.on_peak * o.on_peak_usd_per_mwh as on_peak,
    (2 * e.is_out::integer - 1) * e.wknd_on_peak * o.wknd_on_peak_usd_per_mwh as wknd_on_peak,
    (2 * e.is_out::integer - 1) * e.daily_off_peak * o.daily_off_peak_usd_per_mwh as daily_off_peak
from observations o
join scenario_ends e on e.source = coalesce(o.auction, strftime(o.first_month, '%Y-%m'))
where e.month between o.first_month and o.last_month;

-- Null unless every part is there. It adds in order, so that it gives the same bits each time.
create or replace macro whole_move(price, parts) as case
    when count(price) < max(parts) then null
    when max(parts) = 2 then sum(price)
    else list_sum(list_sort(list(price) filter (parts > 2)))
end;

create or replace macro known_scenarios(as_of) as table
select s.*
from all_scenarios s
join auctions i on i.auction = s.in_auction
left join auctions o on o.auction = s.out_auction
join rules_at(as_of) r on s.known_on <= r.posted_on and greatest(i.sequence, coalesce(o.sequence, 0)) <= r.sequence
where case
    when r.has_these_scenarios then true
    else error('the store has the scenarios of the latest auction, and this one had others: an amendment changed them')
end;

-- A node's own move, else the mean of its predecessors', else its zone's median, else the median of all.
create or replace macro filled_moves(pnode_ids, as_of) as table
with nodes as (
    select n.pnode_id, z.zone
    from (select distinct unnest(pnode_ids) as pnode_id) n left join zones z on z.pnode_id = n.pnode_id
), predecessors as (
    select distinct c.old_pnode_id, c.new_pnode_id
    from node_chains c join rules_at(as_of) r on c.effective_on <= r.posted_on
    where c.new_pnode_id in (select n.pnode_id from nodes n)
), own as materialized (
    select p.scenario, p.pnode_id,
        whole_move(p.on_peak, p.parts) as on_peak,
        whole_move(p.wknd_on_peak, p.parts) as wknd_on_peak,
        whole_move(p.daily_off_peak, p.parts) as daily_off_peak
    from scenario_prices p
    where p.pnode_id in (select n.pnode_id from nodes n union select h.old_pnode_id from predecessors h)
    group by all
), inherited as (
    select o.scenario, h.new_pnode_id as pnode_id,
        avg(o.on_peak) as on_peak, avg(o.wknd_on_peak) as wknd_on_peak, avg(o.daily_off_peak) as daily_off_peak
    from own o join predecessors h on h.old_pnode_id = o.pnode_id
    group by all
), candidates as (
    select m.scenario, n.pnode_id, m.block,
        of_block(m.block, o.on_peak, o.wknd_on_peak, o.daily_off_peak) as own,
        of_block(m.block, i.on_peak, i.wknd_on_peak, i.daily_off_peak) as inherited,
        z.move_usd_per_mwh as of_zone, m.move_usd_per_mwh as of_all
    from scenario_medians m
    join known_scenarios(as_of) s on s.scenario = m.scenario and m.zone is null
    cross join nodes n
    left join own o on o.scenario = m.scenario and o.pnode_id = n.pnode_id
    left join inherited i on i.scenario = m.scenario and i.pnode_id = n.pnode_id
    left join scenario_medians z on z.scenario = m.scenario and z.block = m.block and z.zone = n.zone
)
select c.scenario, c.pnode_id, c.block, coalesce(c.own, c.inherited, c.of_zone, c.of_all) as move_usd_per_mwh,
    case when c.own is not null then 'own' when c.inherited is not null then 'predecessors'
        when c.of_zone is not null then 'zone' else 'all nodes' end as taken_from
from candidates c;

-- Margin

-- Net MWh of the obligations, positive at sinks, for each month of the front year and each long-term year.
create or replace macro member_exposure(whose, as_of) as table
with legs as (
    select greatest(h.planning_year - r.front_year, 0) as tenor, h.month, h.planning_year, h.block,
        p.source_id, p.sink_id, p.signed_mw * h.hours as mwh
    from open_positions(whose, as_of) p
    join class_hours h on h.class_type = p.class_type and h.month between p.first_month and p.last_month
    cross join rules_at(as_of) r
    where p.hedge_type = 'Obligation'
)
select case when l.tenor = 0 then strftime(l.month, '%Y-%m') else 'PY' || l.planning_year end as period,
    l.tenor, case when l.tenor = 0 then month(l.month) end as held_month,
    case when e.sign = 1 then l.sink_id else l.source_id end as pnode_id, l.block, sum(e.sign * l.mwh) as net_mwh
from legs l, (values (1), (-1)) e(sign)
group by all;

create or replace macro member_gains(whose, as_of) as table
with exposure as materialized (
    select * from member_exposure(whose, as_of)
), periods as (
    select x.period, x.tenor, x.held_month, count(*) filter (abs(x.net_mwh) >= 1e-6) as legs
    from exposure x group by all
), known as materialized (
    select * from known_scenarios(as_of)
), sums as (
    select x.period, m.scenario, sum(x.net_mwh * m.move_usd_per_mwh) as gain_usd, count(*) as legs
    from filled_moves((select list(x.pnode_id) from exposure x), as_of) m
    join known s on s.scenario = m.scenario
    join exposure x on x.tenor = s.tenor and x.pnode_id = m.pnode_id and x.block = m.block
    where abs(x.net_mwh) >= 1e-6
    group by all
), gains as (
    -- A scenario that lacks a block which is held has no gain.
    select p.period, s.scenario, s.in_auction, p.tenor > 0 and r.long_term_aggregation = 'joint' as is_joint,
        case when p.legs = coalesce(g.legs, 0) then coalesce(g.gain_usd, 0) end as gain_usd
    from periods p
    join known s on s.tenor = p.tenor
    cross join rules_at(as_of) r
    left join proxy_months x on x.rule = r.rule and x.held_month = p.held_month and x.contract_month = month(s.contract_month)
    left join sums g on g.period = p.period and g.scenario = s.scenario
    where p.tenor > 0 or x.rule is not null
)
select g.period, g.scenario, g.gain_usd from gains g where not g.is_joint and g.gain_usd is not null
union all
select 'LT', g.in_auction, sum(g.gain_usd)
from gains g
where g.is_joint and g.in_auction in (select s.in_auction from known s where s.tenor > 0 group by all having count(*) = 3)
group by g.in_auction
having count(g.gain_usd) = count(*)
order by 1, 2;

-- For each month: the options' mark, and their historical value.
create or replace macro member_options(whose, as_of) as table
with held as materialized (
    select p.source_id, p.sink_id, p.original_source_id, p.original_sink_id, p.nodes_on, p.class_type, m.month,
        sum(p.signed_mw) as mw, sum(p.cost_usd_per_day * day(last_day(m.month))) as cost_usd
    from open_positions(whose, as_of) p
    join month_hours m on m.month between p.first_month and p.last_month
    where p.hedge_type = 'Option'
    group by all
), paths_then as (
    select o.*, a.auction as priced_at, a.sequence,
        node_on(o.original_source_id, o.nodes_on, a.posted_on) as source_id,
        node_on(o.original_sink_id, o.nodes_on, a.posted_on) as sink_id
    from (select distinct h.original_source_id, h.original_sink_id, h.nodes_on from held h) o, auctions a
    join rules_at(as_of) r on a.sequence <= r.sequence and a.planning_year >= r.front_year - 3
), quotes as (
    select t.original_source_id, t.original_sink_id, t.nodes_on, t.sequence, c.class_type, c.month,
        sum(c.hours * of_block(c.block, q.on_peak_usd_per_mwh, q.wknd_on_peak_usd_per_mwh, q.daily_off_peak_usd_per_mwh)) as usd_per_mw
    from paths_then t
    join option_prices q on q.auction = t.priced_at and q.source_id = t.source_id and q.sink_id = t.sink_id
    join class_hours c on c.month between q.first_month and q.last_month
    where c.month in (select h.month from held h)
    group by all
    having count(*) = count(of_block(c.block, q.on_peak_usd_per_mwh, q.wknd_on_peak_usd_per_mwh, q.daily_off_peak_usd_per_mwh))
), marks as (
    select h.month, sum(coalesce(h.mw * q.usd_per_mw, h.cost_usd)) as mark_usd
    from held h
    left join (
        select u.original_source_id, u.original_sink_id, u.nodes_on, u.class_type, u.month, arg_max(u.usd_per_mw, u.sequence) as usd_per_mw
        from quotes u group by all
    ) q using (original_source_id, original_sink_id, nodes_on, class_type, month)
    group by all
), net as (
    select h.source_id, h.sink_id, h.month, c.block, sum(h.mw * c.hours) as mwh
    from held h join class_hours c on c.class_type = h.class_type and c.month = h.month
    group by all
), paid as (
    select y.source_id, y.sink_id, month(y.month) as calendar_month, b.block,
        [0.5, 0.3, 0.2][(date_diff('month', y.month, r.posted_on) - 1) // 12 + 1]::double as weight,
        of_block(b.block, y.on_peak_usd_per_mwh, y.wknd_on_peak_usd_per_mwh, y.daily_off_peak_usd_per_mwh) as usd_per_mwh
    from option_payoffs y
    join rules_at(as_of) r on date_diff('month', y.month, r.posted_on) between 1 and 36
    cross join blocks b
), valued as (
    select n.month, n.mwh * sum(y.weight * y.usd_per_mwh) / sum(y.weight) as usd
    from net n
    join paid y on y.source_id = n.source_id and y.sink_id = n.sink_id and y.block = n.block and y.calendar_month = month(n.month)
    where y.usd_per_mwh is not null
    group by n.source_id, n.sink_id, n.month, n.block, n.mwh
)
select m.month, m.mark_usd, coalesce(sum(v.usd - 0.1 * abs(v.usd)), 0) as historical_usd
from marks m left join valued v on v.month = m.month
group by all
order by 1;

-- Each period's plain margin, and that of the options. A margin with too few scenarios is null.
create or replace macro member_margins(whose, as_of) as table
with periods as (
    select distinct case when x.tenor > 0 and r.long_term_aggregation = 'joint' then 'LT' else x.period end as period,
        case when x.tenor = 0 then r.monthly_estimator else r.long_term_estimator end as estimator,
        1 - r.confidence as tail, r.scale, r.min_scenarios, r.rule
    from member_exposure(whose, as_of) x, rules_at(as_of) r
), ranked as (
    select p.*, g.gain_usd,
        row_number() over (partition by p.period order by g.gain_usd) - 1 as rank,
        count(g.gain_usd) over (partition by p.period) as n
    from periods p left join member_gains(whose, as_of) g on g.period = p.period
), measures as (
    select k.period, k.estimator, k.tail, k.scale, k.min_scenarios, k.rule, k.n,
        -- The quantile lies between two ranks, and takes from each by how near it is.
        greatest(0, -sum(k.gain_usd * greatest(0, 1 - abs(k.rank - (k.n - 1) * k.tail)))) as quantile_usd,
        greatest(0, -sum(k.gain_usd * least(1, greatest(0, k.n * k.tail - k.rank))) / (k.n * k.tail)) as shortfall_usd,
        stddev_samp(k.gain_usd) as stdev_usd
    from ranked k
    group by k.period, k.estimator, k.tail, k.scale, k.min_scenarios, k.rule, k.n
)
select m.period, m.n as scenario_count,
    m.scale * case
        when m.n < m.min_scenarios then null
        when m.estimator = 'expected_shortfall' then m.shortfall_usd
        when m.estimator = 'quantile' or (m.estimator = 'auto' and m.n >= round(1 / m.tail, 6)) then m.quantile_usd
        when m.estimator = 'stdev' or f.factor is null then f.factor * m.stdev_usd
        else greatest(m.quantile_usd, f.factor * m.stdev_usd)
    end as plain_im_usd
from measures m left join stdev_factors f on f.rule = m.rule and f.scenario_count = m.n
union all
select 'options', 0, sum(greatest(0, o.mark_usd - o.historical_usd)) from member_options(whose, as_of) o having count(*) > 0
order by 1;
