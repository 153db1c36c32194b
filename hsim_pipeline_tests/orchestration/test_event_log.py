"""Events that are stored together leave Dagster's log as those stored one by one do."""

from contextlib import nullcontext

import dagster as dg
import pytest

from hsim_pipeline.orchestration.event_log import kept_open, stored_together
from hsim_pipeline.orchestration.instance import open_instance

MADE, SEEN = dg.AssetMaterialization, dg.AssetObservation
EVENTS = [(MADE, "a", "1"), (MADE, "a", "2"), (SEEN, "a", "3"), (MADE, "b", "1"), (SEEN, "a", "4"), (MADE, "a", "5")]
EVENTS += [(MADE, "b", "2"), (MADE, "b", "3"), (SEEN, "c", "1")]


def told(event):
    asset = event.asset_materialization or event.asset_observation
    return type(asset), asset.asset_key.path[0], asset.partition, asset.metadata["at"].value


def logged(home, opening, storing, fails):
    @dg.op
    def step(context):
        with storing(context.instance):
            for at, (kind, asset, partition) in enumerate(EVENTS):
                context.log_event(kind(asset, partition=partition, metadata={"at": at}))
            if fails:
                raise ValueError

    @dg.job
    def job():
        step()

    with open_instance(home) as instance, opening(instance):
        run_id, keys = job.execute_in_process(instance=instance, raise_on_error=False).run_id, map(dg.AssetKey, "abc")
        found = {"run": [told(e) for e in instance.all_logs(run_id) if e.asset_materialization or e.asset_observation]}
        for key in keys:
            latest = instance.get_latest_materialization_event(key)
            records = [*instance.fetch_materializations(key, 9).records, *instance.fetch_observations(key, 9).records]
            history = [(record.storage_id, told(record.event_log_entry)) for record in records]
            found[key] = (latest and told(latest), instance.get_materialized_partitions(key), history)
        return found | {"assets": sorted(instance.all_asset_keys())}


@pytest.mark.parametrize("fails", [False, True])
def test_the_log_and_each_assets_history_are_the_same(tmp_path, fails):
    together = logged(tmp_path / "together", kept_open, stored_together, fails)
    assert together == logged(tmp_path / "singly", nullcontext, nullcontext, fails)
    assert together["run"] == [(*event, at) for at, event in enumerate(EVENTS)]
    assert together[dg.AssetKey("a")][:2] == ((MADE, "a", "5", 5), {"1", "2", "5"})


def test_others_see_an_event_while_the_log_is_kept_open_and_it_is_closed_afterwards(tmp_path):
    with open_instance(tmp_path / "home") as instance, open_instance(tmp_path / "home") as other:
        with kept_open(instance):
            instance.report_runless_asset_event(MADE("a", partition="1"))
            assert other.get_materialized_partitions(dg.AssetKey("a")) == {"1"}
            assert list(tmp_path.rglob("index.db-wal"))
        assert not list(tmp_path.rglob("index.db-wal"))
