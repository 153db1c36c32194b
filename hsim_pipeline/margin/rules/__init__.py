"""The departures from PJM's method, a file each. All are off by default."""
