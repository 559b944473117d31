"""Reproduce several studies into one folder."""
