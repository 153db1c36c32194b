"""Runs the studies on a data directory, on demand. The post-auction run needs none of this."""
