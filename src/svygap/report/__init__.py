"""Results as files: the report in HTML and Word, its tables and figures, and JSON."""

from svygap.report.write import write_report

__all__ = ["write_report"]
