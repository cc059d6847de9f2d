"""The platform's true path: generated flights and recorded tracks."""
