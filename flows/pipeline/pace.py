"""How long a run that goes by shards has left."""

# By the first word of its name: each step's time beside reading's, in docs/operations.md's sizing.
USUAL_TIMES = {"read": 1.0, "clean": 0.6, "probe": 0.4, "compare": 1.4, "sample": 0.2, "fill": 0.5}


def time_left(step: str, seconds_each: float, done: int, shards: int) -> str:
    """For the step, at its pace so far. For the run, as if the later steps were as usual."""
    left, verb = seconds_each * (shards - done), step.split()[0]
    words = f"about {_in_words(left)} left in this step"
    # Deduplication takes an unknown number of passes.
    if verb not in USUAL_TIMES or "the rows of" in step:
        return words
    own, *later = list(USUAL_TIMES.values())[list(USUAL_TIMES).index(verb) :]
    in_all = left + seconds_each * shards * sum(later) / own
    return f"{words}, and perhaps {_in_words(in_all)} in all" if later else words


def _in_words(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:,.0f} min"
