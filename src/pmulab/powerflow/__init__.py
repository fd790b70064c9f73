"""The AC power flow, which gives a study its true state."""
