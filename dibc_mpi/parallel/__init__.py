"""Ranks: their messages, their launcher, their signals, and the sharing out of work."""
