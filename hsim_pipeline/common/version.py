"""The versions stamped on what hsim stores."""

__version__ = "0.3.0"

# Raise this whenever the same inputs would give other figures: every report then becomes stale.
METHOD_VERSION = 3

# Raise this whenever a stored file's layout changes, an added column included. See CONTRIBUTING.md.
FORMAT_VERSION = 4
