"""Prefect flows: the order and fan-out of a study's stages, and where they run."""
