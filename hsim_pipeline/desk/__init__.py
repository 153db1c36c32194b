"""Questions about one member, answered from raw/ as it stands. Nothing is published."""
