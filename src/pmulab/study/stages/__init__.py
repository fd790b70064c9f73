"""What each stage of a study computes: plain functions from settings and data to tables."""
