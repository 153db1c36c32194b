"""Tests of the margin against what happened next. No I/O."""
