"""The Earth: its shape, local axes and gravity."""
