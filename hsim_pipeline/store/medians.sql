-- Fills `scenario_medians` for some scenarios. A block counts only if enough of the nodes that are priced at its start
-- have a move.
insert into scenario_medians
with by_node as (
    select
        scenario, pnode_id,
        whole_move(on_peak, parts) as on_peak, count(on_peak) filter (not is_out) as on_peak_in,
        whole_move(wknd_on_peak, parts) as wknd_on_peak, count(wknd_on_peak) filter (not is_out) as wknd_on_peak_in,
        whole_move(daily_off_peak, parts) as daily_off_peak, count(daily_off_peak) filter (not is_out) as daily_off_peak_in
    from scenario_prices
    where scenario in (select unnest($scenarios))
    group by all
), moves as materialized (
    select
        m.scenario, b.block, z.zone,
        of_block(b.block, m.on_peak, m.wknd_on_peak, m.daily_off_peak) as move,
        of_block(b.block, m.on_peak_in, m.wknd_on_peak_in, m.daily_off_peak_in) as is_priced_in,
        e.pnode_id is not null or not exists (from expected_nodes) as is_expected
    from by_node m
    left join zones z using (pnode_id)
    left join expected_nodes e using (pnode_id)
    cross join blocks b
), covered as (
    select scenario, block, median(move) as median
    from moves
    group by all
    having count(move) filter (is_expected) > 0
        and count(move) filter (is_expected) / sum(is_priced_in) filter (is_expected) >= $coverage
)
select scenario, block, null as zone, median from covered
union all
select scenario, block, zone, median(move)
from moves semi join covered using (scenario, block)
where zone is not null and move is not null
group by all
order by all;
