"""The optimal navigator."""
