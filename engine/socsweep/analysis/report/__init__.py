"""The report: one page that says what a sweep or a verification found, or its tables."""

from socsweep.analysis.report.answers import sweep_report
from socsweep.analysis.report.page import as_html, report_html
from socsweep.analysis.report.tables import FORMATS
from socsweep.analysis.report.verification import sign_off

__all__ = ["FORMATS", "as_html", "report_html", "sign_off", "sweep_report"]
