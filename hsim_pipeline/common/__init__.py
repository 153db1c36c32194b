"""The small pieces that every layer uses. They import nothing else of hsim."""
