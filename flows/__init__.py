"""Prefect flows: the order and fan-out of a study's stages, and where they run."""

import os

# Prefect reads these when it is first imported, and would otherwise report usage to its makers.
os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ["PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY"] = "false"
