"""The studies' tables, and how people see them."""
