"""Estimators that account for false links."""
