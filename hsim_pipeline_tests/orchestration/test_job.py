import dagster as dg
import pytest

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.orchestration.factory import build_definitions
from hsim_pipeline.orchestration.partitions import AUCTIONS_TAG, NAME
from hsim_pipeline.orchestration.sensors import JOB, failure_text, request_for
from hsim_pipeline.studies.catalog import STUDIES
from hsim_pipeline_tests.markets import FIGURE_REPORTS, published, report, small_market

KEYS = [f"monthly-2022-0{month}" for month in (6, 7, 8, 9)]


@pytest.fixture
def instance():
    with dg.DagsterInstance.ephemeral() as instance:
        instance.add_dynamic_partitions(NAME, KEYS)
        yield instance


def launch(root, instance, first=None, last=None, tags=None, **options):
    if first:
        tags = {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last}
    elif "partition_key" not in options:
        inputs = TidyInputs(DataDir(root))
        request = request_for(inputs.latest_readable(inputs.on_hand), [], {})
        tags, options = (
            tags or request.tags,
            {"partition_key": request.partition_key, "asset_selection": request.asset_selection},
        )
    job = build_definitions(DataDir(root)).resolve_job_def(JOB)
    return job.execute_in_process(instance=instance, tags=tags, raise_on_error=False, **options)


def done(instance, asset="requirements"):
    return sorted(instance.get_materialized_partitions(dg.AssetKey(asset)))


def checks(result):
    return {one.check_name: one.passed for one in result.get_asset_check_evaluations()}


def test_studies_are_assets_outside_the_post_auction_job(tmp_path, instance):
    definitions = build_definitions(DataDir(small_market().write(tmp_path)))
    studies, daily = (definitions.resolve_job_def(name) for name in ("studies", JOB))
    keys = studies.asset_layer.executable_asset_keys
    assert len(keys) == len(STUDIES) and not keys & daily.asset_layer.executable_asset_keys
    assert {definitions.resolve_assets_def(key).group_names_by_key[key] for key in keys} == {"studies"}

    config = {"ops": {"study_volatility": {"config": {"path": "1:2", "mpor": [1, 2], "class": "OnPeak"}}}}
    assert studies.execute_in_process(config, instance).success
    assert report(tmp_path, "study_volatility")[["mpor", "class_type"]].to_numpy().tolist() == [
        ["1", "OnPeak"],
        ["2", "OnPeak"],
    ]
    decay = instance.get_latest_materialization_event(dg.AssetKey("study_decay")).asset_materialization
    assert decay.metadata["status"].value.startswith("not run: raw/pnodes lists fewer than two zones")
    assert (tmp_path / "reports/study_comparison").exists() and not (tmp_path / "reports/requirements").exists()

    config = {"ops": {"study_decay": {"config": {"path": "1:99"}}}}
    result = studies.execute_in_process(
        config, instance, raise_on_error=False, asset_selection=[dg.AssetKey("study_decay")]
    )
    assert "value '99': no file on hand has a node" in failure_text(result.get_step_failure_events())


def test_the_definitions_load_and_describe_themselves():
    from hsim_pipeline.definitions import defs

    dg.Definitions.validate_loadable(defs)
    specs = defs.resolve_all_asset_specs()
    assert all(spec.description for spec in specs)
    assert {spec.key.path[0] for spec in specs if "dagster/column_schema" not in spec.metadata} == {
        "fetched_files",
        "html_report",
    }
    assert {spec.key.path[0] for spec in specs if spec.partitions_def} == {
        "auction_prices",
        "auction_awards",
        *FIGURE_REPORTS,
    }
    assert {spec.key.path[0] for spec in specs if not spec.partitions_def} >= {
        *("auction_calendar", "pnodes", "model_updates", "members", "arr_credits", "settled_prices"),
        *("scenario_store", "restatements", "data_quality"),
    }


def test_backfills_in_any_order_equal_one_run(tmp_path, instance):
    small_market().run(tmp_path / "whole")
    root = small_market().write(tmp_path / "pieces")
    assert launch(root, instance, KEYS[2], KEYS[3]).success and done(instance) == KEYS[2:]
    assert launch(root, instance, partition_key=KEYS[1]).success and launch(root, instance, KEYS[0], KEYS[0]).success
    assert published(root) == published(tmp_path / "whole")
    assert done(instance, "backtest") == KEYS[:2]
    assert launch(root, instance, tags={"dagster/backfill": "x"}, partition_key=KEYS[2]).success
    latest = instance.get_latest_materialization_event(dg.AssetKey("backtest")).asset_materialization
    assert "waiting for monthly-2022-10" in latest.metadata["status"].value


def test_a_backfill_from_the_asset_graph_reaches_every_partitioned_asset():
    specs = [spec for spec in build_definitions(DataDir.find()).resolve_all_asset_specs() if spec.partitions_def]
    keys = {spec.key for spec in specs}
    assert all(keys & {dep.asset_key for dep in spec.deps} for spec in specs if spec.deps)


def test_any_set_in_one_run(tmp_path, instance):
    assert launch(small_market().write(tmp_path), instance, tags={AUCTIONS_TAG: f"{KEYS[3]}, {KEYS[0]}"}).success
    assert done(instance) == [KEYS[0], KEYS[3]] and len(published(tmp_path, ["requirements"])) == 2


def test_the_reports_need_no_earlier_step_to_have_run(tmp_path, instance):
    selection = [dg.AssetKey(name) for name in FIGURE_REPORTS]
    assert launch(small_market().write(tmp_path), instance, partition_key=KEYS[1], asset_selection=selection).success
    assert len(published(tmp_path)) == 7


def test_a_reversed_range_is_refused(tmp_path, instance):
    result = launch(small_market().write(tmp_path), instance, KEYS[3], KEYS[0])
    assert not result.success and "this range holds no auction" in failure_text(result.get_step_failure_events())


def test_a_partition_made_up_in_the_ui_is_refused(tmp_path, instance):
    instance.add_dynamic_partitions(NAME, ["september"])
    result = launch(small_market().write(tmp_path), instance, partition_key="september")
    assert "has no auction 'september'" in failure_text(result.get_step_failure_events())


def test_partitions_are_listed_by_posting_date_whenever_they_arrive(tmp_path, instance):
    market = small_market()
    market.price("longterm-2023-r1", "YR1", {1: 0, 2: 1})
    del market.quotes[KEYS[2]]
    result = launch(market.write(tmp_path), instance)
    assert instance.get_dynamic_partitions(NAME) == [KEYS[0], "longterm-2023-r1", KEYS[1], KEYS[3]]
    assert done(instance, "backtest") == [KEYS[1]]
    metadata = result.asset_materializations_for_node("auction_reports")[0].metadata
    assert metadata["dagster/row_count"].value == 2 and metadata["path"].value.endswith(f"{KEYS[0]}.parquet")


def test_a_faulty_auction_is_never_shown_as_done(tmp_path, instance):
    market = small_market()
    for key in KEYS[2:]:
        market.award(key, "ANN", 1, 2, "NOV", "lots", price=1)
    whole, backfill = launch(market.write(tmp_path), instance), launch(tmp_path, instance, KEYS[0], KEYS[3])
    assert not whole.success and not backfill.success and not checks(whole)["files_are_sound"]
    assert done(instance) == KEYS[:2] and KEYS[2] not in done(instance, "auction_awards")


def test_each_check_can_pass_and_fail(tmp_path, instance):
    market = small_market()
    (market.write(tmp_path) / "raw/MADE-UP.txt").touch()  # so nothing is overdue
    assert set(checks(launch(tmp_path, instance)).values()) == {True}

    (tmp_path / "raw/MADE-UP.txt").unlink()
    del market.settings["known_gaps"]
    market.settle_hourly("2022-09", {1: lambda hour: hour or None})
    market.award(KEYS[3], "BLIND", 8, 9, "NOV", 1, price=5)
    result = launch(market.write(tmp_path), instance)
    assert result.success and sorted(name for name, passed in checks(result).items() if passed) == [
        "files_are_sound",
        "store_proves_a_margin",
    ]
    assert len(checks(result)) == 7
