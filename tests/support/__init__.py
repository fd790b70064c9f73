"""Builders and independent references that tests share."""
