"""Workers, devices, progress, stopping and stored files. Nothing here knows a search."""
