"""The Peters-Belson decomposition of means, proportions and categories."""
