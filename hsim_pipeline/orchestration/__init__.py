"""Dagster's assets, checks, sensors and resource. No other package imports Dagster."""

import warnings

from dagster import BetaWarning

# Single-run backfills are still marked as beta; the pinned minor version keeps them as they are.
warnings.filterwarnings("ignore", category=BetaWarning, message=".*backfill_policy.*")
