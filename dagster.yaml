# Read by `dagster dev` when DAGSTER_HOME is not set. `hsim ui` keeps its own in the data directory.
telemetry:
  enabled: false
