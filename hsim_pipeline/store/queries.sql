-- The store's views and macros. They keep to SQL that DuckDB 1.x also reads.

create or replace view settled_prices as
select * from (
    select
        s.month,
        s.pnode_id,
        c.class_type,
        c.on_peak * h.on_peak_hours + c.wknd * h.wknd_on_peak_hours + c.daily * h.daily_off_peak_hours as hours,
        (case when c.on_peak = 1 then s.on_peak_usd_per_mwh * h.on_peak_hours else 0 end
            + case when c.wknd = 1 then s.wknd_on_peak_usd_per_mwh * h.wknd_on_peak_hours else 0 end
            + case when c.daily = 1 then s.daily_off_peak_usd_per_mwh * h.daily_off_peak_hours else 0 end
        ) / hours as congestion_usd_per_mwh
    from settled_blocks s
    join month_hours h on h.month = s.month
    cross join (
        values ('OnPeak', 1, 0, 0), ('WkndOnPeak', 0, 1, 0), ('DailyOffPeak', 0, 0, 1), ('OffPeak', 0, 1, 1), ('24H', 1, 1, 1)
    ) c(class_type, on_peak, wknd, daily)
) where congestion_usd_per_mwh is not null;

-- Every price that a scenario can start or end at. A null auction is the settled price, as `settled_classes` has it.
create or replace view observations as
select auction, first_month, last_month, pnode_id, on_peak_usd_per_mwh, wknd_on_peak_usd_per_mwh, daily_off_peak_usd_per_mwh
from auction_prices
union all
select null, month, month, pnode_id, on_peak_usd_per_mwh,
    case when ratio is null then wknd_on_peak_usd_per_mwh else ratio * off_peak_usd / off_peak_hours end,
    case when ratio is null then daily_off_peak_usd_per_mwh
        else off_peak_usd * (1 - ratio * wknd_on_peak_hours / off_peak_hours) / daily_off_peak_hours end
from (
    select s.*, h.wknd_on_peak_hours, h.daily_off_peak_hours,
        h.wknd_on_peak_hours + h.daily_off_peak_hours as off_peak_hours,
        s.wknd_on_peak_usd_per_mwh * h.wknd_on_peak_hours + s.daily_off_peak_usd_per_mwh * h.daily_off_peak_hours as off_peak_usd,
        (select max(value)::double from store_info where name = 'settled_weekend_ratio') as ratio
    from settled_blocks s join month_hours h on h.month = s.month
);

create or replace macro path_prices(source_id, sink_id, class_type) as table
select auction, month, planning_year, hours, usd_per_mw / hours as usd_per_mwh
from (
    select
        a.auction, h.month, h.planning_year,
        c.on_peak * h.on_peak_hours + c.wknd * h.wknd_on_peak_hours + c.daily * h.daily_off_peak_hours as hours,
        case when c.on_peak = 1 then (b.on_peak_usd_per_mwh - a.on_peak_usd_per_mwh) * h.on_peak_hours else 0 end
            + case when c.wknd = 1 then (b.wknd_on_peak_usd_per_mwh - a.wknd_on_peak_usd_per_mwh) * h.wknd_on_peak_hours else 0 end
            + case when c.daily = 1 then (b.daily_off_peak_usd_per_mwh - a.daily_off_peak_usd_per_mwh) * h.daily_off_peak_hours else 0 end
            as usd_per_mw
    from (select * from observations where pnode_id = source_id) a
    join (select * from observations where pnode_id = sink_id) b
        on a.auction is not distinct from b.auction and a.first_month = b.first_month
    join month_hours h on h.month between a.first_month and a.last_month
    cross join (
        select mask // 100 as on_peak, mask // 10 % 10 as wknd, mask % 10 as daily
        from (
            select case lower(replace(class_type, ' ', ''))
                when 'onpeak' then 100 when '5x16' then 100
                when 'wkndonpeak' then 10 when '2x16' then 10
                when 'dailyoffpeak' then 1 when '7x8' then 1
                when 'offpeak' then 11 when '24h' then 111
                else error('expected a class: OnPeak, WkndOnPeak, DailyOffPeak, OffPeak or 24H')
            end as mask
        )
    ) c
) where usd_per_mw is not null;

-- An auction is dated in the month it was held, one before its prompt month; a settled price, in the contract month.
create or replace macro path_scenarios(source_id, sink_id, class_type) as table
with prices as (select * from path_prices(source_id, sink_id, class_type))
select
    year(s.contract_month) as conYYYY,
    month(s.contract_month) as conMM,
    year(s.contract_month - to_months(s.in_promptness::integer)) as inAucYYYY,
    month(s.contract_month - to_months(s.in_promptness::integer)) as inAucMM,
    s.in_promptness as inPromptNum,
    year(s.contract_month - to_months(s.out_promptness::integer)) as outAucYYYY,
    month(s.contract_month - to_months(s.out_promptness::integer)) as outAucMM,
    s.out_promptness as outPromptNum,
    s.in_promptness - s.out_promptness as MPOR,
    i.usd_per_mwh as PriceIn,
    o.usd_per_mwh as PriceOut,
    o.usd_per_mwh - i.usd_per_mwh as Diff
from monthly_scenarios s
join prices i on i.month = s.contract_month and i.auction = s.in_auction
join prices o on o.month = s.contract_month and o.auction is not distinct from s.out_auction
order by s.contract_month, s.in_promptness desc;

-- YR0 and YRset are the annual and the settled price of the planning year in which the round was held.
create or replace macro long_term_history(source_id, sink_id, class_type) as table
with years as (
    select p.auction, p.planning_year, sum(p.usd_per_mwh * p.hours order by p.month) / sum(p.hours) as price
    from path_prices(source_id, sink_id, class_type) p
    group by p.auction, p.planning_year having count(*) = 12
), annual as (
    select y.planning_year, avg(y.price order by y.auction) as price
    from years y where y.auction like 'annual-%' group by y.planning_year having count(*) = 4
)
select
    year(a.posted_on) as "YEAR", month(a.posted_on) as "MONTH",
    source_id as Sourcepnode, sink_id as Sinkpnode, class_type as Classtype,
    y1.price as YR1, y2.price as YR2, y3.price as YR3, y0.price as YR0, settled.price as YRset, a.auction
from auctions a
left join years y1 on y1.auction = a.auction and y1.planning_year = a.planning_year
left join years y2 on y2.auction = a.auction and y2.planning_year = a.planning_year + 1
left join years y3 on y3.auction = a.auction and y3.planning_year = a.planning_year + 2
left join annual y0 on y0.planning_year = a.planning_year - 1
left join (select * from years where auction is null) settled on settled.planning_year = a.planning_year - 1
where a.kind = 'longterm' and a.on_hand
order by a.sequence;
