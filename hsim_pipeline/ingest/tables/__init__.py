"""Finds a table in a file, however it was saved. Every reader goes through here."""
