"""Data files as people save them, for cases and fits alike."""
