"""A scenario's error: by its sources for `error_budget`, or in one figure for a search to go by."""
