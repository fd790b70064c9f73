"""Bundled networks, studies and published figures."""
