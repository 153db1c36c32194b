"""One reader per kind of raw file. Each gives tidy tables, or faults that name their place."""
