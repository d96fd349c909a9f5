"""The result of a search with several objectives."""
