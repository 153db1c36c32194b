"""A seeded, made-up market, written in PJM's layouts so that it goes through the real readers."""
