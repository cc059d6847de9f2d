"""The aiding sensors."""
