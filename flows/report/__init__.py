"""report.html: one offline page, made from results.duckdb alone so that it can hold no names."""

from linkfit.flows.report.page import render_report

__all__ = ["render_report"]
