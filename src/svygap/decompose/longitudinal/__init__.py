"""The Peters-Belson decomposition of repeated measures over time."""
