"""The departures from PJM's method, a file each. Most are off by default."""
