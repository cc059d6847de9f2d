"""What the platform did while nothing was read, from what it did before and after."""
