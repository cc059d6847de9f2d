"""The one runner of every long command: its jobs, its workers, its saved work and its progress."""
