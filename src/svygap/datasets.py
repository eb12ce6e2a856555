"""Real example data that come with the package."""

from svygap.data.bundled import describe, load

__all__ = ["describe", "load"]
