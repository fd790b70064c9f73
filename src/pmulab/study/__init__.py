"""Study files and the stages that a study runs, free of any orchestrator."""
