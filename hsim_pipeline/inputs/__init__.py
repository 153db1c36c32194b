"""What is in raw/: its listing and digests, the tidy cache, and the market that is loaded from them."""
