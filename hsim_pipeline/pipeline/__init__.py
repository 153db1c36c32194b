"""Decides what is stale and brings it up to date. Dagster schedules these steps; they do not depend on it."""
