"""When events truly happen: clocks, jitter, and the timeline that they make."""
