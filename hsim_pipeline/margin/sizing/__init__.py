"""How one member's requirement moves with the sizes of some of its trades, for thousands of sizes at once.

What goes into a requirement, such as a scenario's gain, is a sum over pairs of nodes. So each trade's part of each sum
is worked out once. The formulas that follow the sums are then applied to many books at a time.
"""
