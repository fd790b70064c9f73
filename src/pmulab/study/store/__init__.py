"""A results folder: its tables, their history, and the cache of finished stages."""
