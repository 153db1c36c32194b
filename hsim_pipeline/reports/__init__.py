"""The reports: their columns, how they are published, and what is kept when they change."""
