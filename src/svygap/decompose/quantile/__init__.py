"""The Peters-Belson decomposition of quantiles."""
