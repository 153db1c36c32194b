"""The validation studies: a module or a folder each, named in catalog.py. What they share is in kit/."""
