"""State estimators and what they say about their own accuracy."""
