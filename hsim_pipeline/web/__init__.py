"""The report, the calculator and its API, over HTTP."""
