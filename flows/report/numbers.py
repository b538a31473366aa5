"""Numbers as a journal prints them. Whatever is missing or infinite becomes a dash."""

import math

import pandas as pd

DASH = "–"
MOST_DECIMALS = 6
LARGEST_PLAIN = 1e9
LARGEST_LOG = 50


def is_known(value: float | None) -> bool:
    return value is not None and not pd.isna(value) and math.isfinite(value)


def fixed(value: float, decimals: int = 2) -> str:
    return f"{value:z,.{decimals}f}".replace("-", "−") if is_known(value) else DASH


def count(value: float) -> str:
    return fixed(value, 0)


def percent(share: float) -> str:
    """Never rounds a little down to none, or nearly all up to all."""
    if not is_known(share):
        return DASH
    if 0 < share < 0.0005:
        return "<0.1%"
    if 0.9995 <= share < 1:
        return ">99.9%"
    return f"{fixed(100 * share, 1)}%"


def number(value: float, std_error: float | None = None) -> str:
    """Rounded at the second digit of `std_error`, or without one at its own third digit."""
    if not is_known(value):
        return DASH
    own_digit = _leading_digit(value)
    last_digit = own_digit - 2
    if std_error is not None and is_known(std_error) and std_error > 0:
        last_digit = _leading_digit(std_error) - 1
    if last_digit >= -MOST_DECIMALS and abs(value) < LARGEST_PLAIN:
        return fixed(value, max(0, -last_digit))
    decimals = min(max(own_digit - last_digit, 1), MOST_DECIMALS)
    return f"{value:.{decimals}e}".replace("-", "−")


def interval(low: float, high: float, std_error: float | None = None) -> str:
    if not (is_known(low) and is_known(high)):
        return DASH
    return f"{number(low, std_error)} to {number(high, std_error)}"


def ratio(estimate: float, low: float, high: float) -> tuple[str, str]:
    """A coefficient on a log scale as a ratio, and its interval."""
    if not all(is_known(log) and abs(log) < LARGEST_LOG for log in (estimate, low, high)):
        return DASH, DASH
    value, lowest, highest = map(math.exp, (estimate, low, high))
    # Two digits of the lower margin, which is the shorter one.
    margin = min(value - lowest, lowest)
    return number(value, margin), interval(lowest, highest, margin)


def p_value(value: float) -> str:
    return "<0.001" if is_known(value) and value < 0.001 else fixed(value, 3)


def _leading_digit(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0
