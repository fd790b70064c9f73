"""The network in phase coordinates, and the ways to obtain it."""
