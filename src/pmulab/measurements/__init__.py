"""The one measurement model: what meters read, and how they err."""
