"""The Dagster instance in a data directory. The CLI and the UI share it, so they agree on what is done."""

import shutil

import dagster as dg

from hsim_pipeline.atomic import DRAFTS, draft_beside, write_text
from hsim_pipeline.data_dir import DataDir

_CONFIG = """\
# Dagster's settings for this data directory. hsim writes this file once; it is yours to edit.
telemetry:
  enabled: false
# Capturing output would take the terminal from the progress bars. The event log has what each step did.
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
# The sensor looks every few seconds, and its idle turns are not worth keeping.
retention:
  sensor:
    purge_after_days:
      skipped: 2
"""


def open_instance(data: DataDir) -> dg.DagsterInstance:
    """Call it under the data directory's lock, unless the instance exists."""
    home = data.dagster_home
    if not home.exists():
        for abandoned in data.root.glob(f".{home.name}{DRAFTS}"):
            shutil.rmtree(abandoned, ignore_errors=True)
        # Made aside: a kill while Dagster creates its tables would leave a database that it cannot open.
        draft = draft_beside(home)
        write_text(draft / "dagster.yaml", _CONFIG)
        with dg.DagsterInstance.from_config(str(draft)) as instance:
            instance.get_runs_count()
            instance.all_asset_keys()
            instance.all_instigator_state()
        draft.rename(home)
    elif not (home / "dagster.yaml").exists():
        write_text(home / "dagster.yaml", _CONFIG)
    return dg.DagsterInstance.from_config(str(home))
