"""The DuckDB scenario store."""
