"""Word documents. Importing this imports python-docx, so do it where one is written."""

from svygap.results.word.manuscript import Manuscript

__all__ = ["Manuscript"]
