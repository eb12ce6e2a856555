"""The Peters-Belson decomposition of the risk of an event."""
