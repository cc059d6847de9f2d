"""Writing and opening our files, whose numbers carry checksums."""
