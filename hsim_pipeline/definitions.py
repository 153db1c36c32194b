"""What Dagster loads. The data directory is `HSIM_DATA`, else `./data`."""

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.orchestration.factory import build_definitions

defs = build_definitions(DataDir.find())
