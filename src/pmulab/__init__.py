"""Place phasor measurement units, prove the placement, and measure what it does."""
