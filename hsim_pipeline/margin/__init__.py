"""Initial margin, marks and the total requirement: arrays and tables in and out, no I/O."""
