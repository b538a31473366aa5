"""The exceptions that every package raises, and the wording that their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches

MOST_CHOICES_LISTED = 12


class LinkfitError(Exception):
    """A fault whose message is meant for the user, and needs no traceback."""


class InputError(LinkfitError, ValueError):
    """A fault in the user's files, study or arguments. Trying again will not help."""


class FitError(InputError):
    """These data do not support this model, so there is no estimate to show."""


class LinkfitWarning(UserWarning):
    """A reason to doubt a result."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists the choices where they are few."""
    by_folded = {str(choice).casefold(): str(choice) for choice in choices}
    nearest = get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.6)
    if nearest:
        return f'Did you mean "{by_folded[nearest[0]]}"?'
    if not by_folded:
        return ""
    listed = [f'"{choice}"' for choice in list(by_folded.values())[:MOST_CHOICES_LISTED]]
    more = len(by_folded) - len(listed)
    return f"Choose from {', '.join(listed)}{f' and {more} more' if more else ''}."
