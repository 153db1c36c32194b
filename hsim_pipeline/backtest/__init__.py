"""The member back-test: margin at T0 against what happened next. No I/O."""
