"""What really happens: the platform's pose, the particles' flights and the exact readings."""
