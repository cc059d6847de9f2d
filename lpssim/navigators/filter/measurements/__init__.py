"""What the filter knows of its states, from readings and by design."""
