"""The report: one page that says what a sweep found."""

from socsweep.analysis.report.page import report_html

__all__ = ["report_html"]
