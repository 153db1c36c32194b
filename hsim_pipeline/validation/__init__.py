"""Tests of the margin against what happened next, and studies of its rules. No I/O."""
