"""One thin cached Prefect task for each stage of a study."""
