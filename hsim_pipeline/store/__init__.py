"""What hsim derives from the raw files and keeps: tidy tables, and the DuckDB scenario store."""
