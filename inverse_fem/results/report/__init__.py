"""Writes a result or a campaign as one HTML page that works offline."""
