"""PJM's method, a file to a formula. What departs from it is in rules/, behind seam.py. No I/O."""
