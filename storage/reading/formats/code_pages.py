"""Guess the code page of text that is not UTF-8."""

import re

# In order of preference, where they read equally well.
LATIN = ("windows-1252", "windows-1250", "mac-roman", "cp850")
MIXED = f"a mix of UTF-8 and {LATIN[0]}"
OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gb18030", "big5"]
# How the "surrogateescape" handler holds a byte that is not UTF-8.
STRAY = re.compile("[\udc80-\udcff]")


def guess_encoding(sample: bytes) -> str:
    """From the bytes around the first that is not UTF-8."""
    escaped = sample.decode(errors="surrogateescape")
    strays = len(STRAY.findall(escaped))
    sound = len(re.findall("[^\0-\x7f]", escaped)) - strays
    words = [word for word in re.findall(rb"[A-Za-z\x80-\xff]+", sample) if not word.isascii()]
    letters = b" ".join(words[:2000])
    # Other scripts form some valid UTF-8 by chance, but accented Latin letters hardly ever do.
    latin = len(re.findall(rb"[A-Za-z]", letters)) >= len(re.findall(rb"[\x80-\xff]", letters))
    if sound > (strays / 20 if latin else 3 * strays):
        return MIXED
    encoding = min(LATIN, key=lambda name: _oddities(letters.decode(name, "replace")))
    if not latin and re.search(rb"[\x80-\xff]{4}", letters):
        from charset_normalizer import from_bytes

        lines = [line for line in sample.splitlines()[1:-1] if not line.isascii()]
        texts = re.findall(rb'[^,;\t"]*[\x80-\xff][^,;\t"]*', b",".join(lines) or sample)
        best = from_bytes(b" ".join(texts), cp_isolation=OTHER_SCRIPTS).best()
        encoding = best.encoding if best else encoding
    return encoding


def decoded_as(data: bytes, guess: str) -> str:
    if guess == MIXED:
        return STRAY.sub(_as_western, data.decode(errors="surrogateescape"))
    return data.decode(guess, "replace")


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode(LATIN[0], "replace")


def _oddities(words: str) -> int:
    """What a wrong code page leaves in words: signs for letters, and capitals after small ones."""
    padded = f" {words} "
    return sum(
        (before.islower() and char.isupper())
        or (before.isalpha() and char.isupper() and after.islower())
        or (not char.isalpha() and char not in "’´“”–\u00a0°€£²" and (before + after).strip() != "")
        or char == "\ufffd"
        for before, char, after in zip(padded, words, padded[2:], strict=False)
        if not char.isascii()
    )
