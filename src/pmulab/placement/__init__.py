"""Where to put PMUs: solved as an integer program, then verified by rank."""
