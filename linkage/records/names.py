"""The words of a name: compound surnames, further given names, Jr and Sr, and nicknames."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import permutations
from typing import Any
from zlib import crc32

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from nicknames import name_triplets

from linkfit.linkage.spec.cleaning import GENERATIONS, letters_and_digits, plain_text


def word_features(spellings: pa.Array, nicknames: Sequence[Sequence[str]] | None) -> dict[str, Any]:
    """Of each name: its `words`, the `formal` names that they may stand for, its `generation`,
    its `stem` or first word, and `word_bits`, which any two names related by those share."""
    compound = pc.match_substring(spellings, " ")
    longer = [name.split() for name in spellings.filter(compound).to_pylist()]
    in_compounds = {word for name in longer for word in name}
    formal = _formal_names(nicknames)
    known = pa.array(in_compounds.union(formal, *formal.values()), pa.string())
    present = in_compounds.union(spellings.filter(pc.is_in(spellings, known)).to_pylist())
    formal = {word: found for word in present if (found := formal.get(word, set()) & present)}
    # Most names are one word that no other name holds, and need none of this.
    involved = pa.array(in_compounds.union(formal, *formal.values()), pa.string())
    wanted = pc.or_(compound, pc.is_in(spellings, involved))
    names = [_split(name) for name in spellings.filter(wanted).to_pylist()]
    roots = [
        sorted({root for word in words for root in formal.get(word, ())}) for words, _ in names
    ]
    rows = np.flatnonzero(wanted)
    places = pa.array(np.cumsum(np.asarray(wanted)) - 1, mask=~np.asarray(wanted, dtype=bool))
    bits = np.zeros(len(spellings), dtype=np.uint64)
    bits[rows] = [_bits([*words, *more]) for (words, _), more in zip(names, roots, strict=True)]
    lists = pa.list_(pa.string())
    return {
        "words": pa.array([words or None for words, _ in names], lists).take(places),
        "formal": pa.array(roots, lists).take(places),
        "generation": pa.array([generation for _, generation in names], pa.int8()).take(places),
        "stem": first_words(spellings).indices,
        "word_bits": bits,
    }


def first_words(spellings: pa.Array) -> pa.DictionaryArray:
    return pc.list_element(pc.split_pattern(spellings, " ", max_splits=1), 0).dictionary_encode()


def _split(name: str) -> tuple[list[str], int | None]:
    """The words that are more than an initial, and the generation that ends them, if any."""
    words = name.split()
    generation = GENERATIONS.get(words[-1]) if len(words) > 1 else None
    return [word for word in (words[:-1] if generation else words) if len(word) > 1], generation


def _bits(words: Sequence[str]) -> int:
    return sum({1 << crc32(word.encode()) % 64 for word in words})


def _formal_names(groups: Sequence[Sequence[str]] | None) -> dict[str, set[str]]:
    """For each nickname, the names that it stands for. In a user's group, each does for all."""
    if groups is None:
        return {}
    formal = dict(_listed())
    for group in groups:
        names = (letters_and_digits(plain_text(name)) for name in group)
        for nickname, name in permutations(names, 2):
            formal[nickname] = formal.get(nickname, set()) | {name}
    return formal


@cache
def _listed() -> dict[str, set[str]]:
    formal = defaultdict(set)
    for name, relationship, nickname in name_triplets():
        if relationship == "has_nickname":
            formal[letters_and_digits(nickname)].add(letters_and_digits(name))
    return formal
