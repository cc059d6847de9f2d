"""The hardware as its drawings describe it, and the paper's methods."""
