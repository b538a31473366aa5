"""The probability that two records are one person."""
