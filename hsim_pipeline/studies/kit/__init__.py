"""What a study is made of, and what several of them share."""
