"""Replicate weights: the schemes that make them, and the checks of supplied ones."""
