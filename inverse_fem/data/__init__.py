"""Logger tables and camera frames, turned into readings."""
