"""The pages of ``pinnac predict --report``."""

from pinnac.report.report import Report

__all__ = ["Report"]
