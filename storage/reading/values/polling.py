"""How the pieces of a file come to agree on what only the whole of it can settle.

A piece answers each question by itself, and notes its evidence. If the evidence of all the pieces
gives another answer, the piece is read again with that. In most files none is.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar, cast

import pyarrow as pa

from linkfit.errors import InputError, as_json, from_json
from linkfit.storage.reading.values.distinct import Answer, Conventions, Notation, Values
from linkfit.storage.reading.values.settling import conventions_of
from linkfit.storage.reading.values.specimens import pool, specimens_of

Tally = Counter[str]
Settled = TypeVar("Settled", bound=Answer)
Rule = Callable[[Tally], Settled]
# By subject, and then by rule.
Answers = dict[str, Conventions]
RULES: dict[str, Rule[Answer]] = {}
RECORDS_BEFORE = "records before"


def tally_rule(rule: Rule[Settled]) -> Rule[Settled]:
    """Marks a function that `Poll.ask` may be given."""
    RULES[rule.__name__] = rule
    return rule


@tally_rule
def _any(tally: Tally) -> bool:
    return tally.total() > 0


@dataclass
class Question:
    evidence: dict[str, int]
    # The answers that the piece went by.
    followed: Conventions = field(default_factory=dict)
    # If the evidence is a column's specimens, its name and notation.
    column: tuple[str, Notation] | None = None


@dataclass
class Numbering:
    before: int
    records: int


@dataclass
class Poll:
    """One piece's questions. A file that is read whole has a poll that nobody counts."""

    # Which of a folder's files the piece is from.
    file: str = ""
    given: Answers = field(default_factory=dict)
    questions: dict[str, Question] = field(default_factory=dict)
    # How far the piece got. After each step a column may hold other rows or values.
    step: int = 0
    numbering: Numbering | None = None
    # A fault may be due to a wrong answer, so it waits for the count. It is held as JSON.
    fault: str | None = None

    def note(self, rule: Rule[Settled], subject: str, tally: Tally) -> None:
        """Give evidence, where the answer makes no difference to this piece."""
        self.questions[f"{rule.__name__}: {subject}"] = Question(dict(tally))

    def ask(
        self, rule: Rule[Settled], subject: str, tally: Tally, *, votes: bool = True
    ) -> Settled:
        name = rule.__name__
        subject = f"{name}: {subject}"
        answer = self.given[subject][name] if subject in self.given else rule(tally)
        self.questions[subject] = Question(dict(tally) if votes else {}, {name: answer})
        return cast(Settled, answer)

    def anywhere(self, subject: str, *, here: bool, needed: bool = True) -> bool:
        """Whether something holds in any piece."""
        if needed:
            return self.ask(_any, subject, Counter(here=int(here))) or here
        self.note(_any, subject, Counter(here=int(here)))
        return here

    def attend(self, values: Values, cells: pa.Array) -> None:
        """Give a column its conventions, and note those that its conversion follows."""
        subject = f"step {self.step}: {values.name}"
        if subject not in self.questions:
            column = values.name, replace(values.notation, members=[])
            self.questions[subject] = Question(dict(specimens_of(cells)), column=column)
        values.given = self.given.get(subject, {})
        values.followed = self.questions[subject].followed

    def records_before(self, likely: int, records: int) -> int:
        before = cast(int, self.given.get(RECORDS_BEFORE, {}).get("", likely))
        self.numbering = Numbering(before, records)
        return before

    def defer(self, fault: InputError) -> None:
        if not self.questions:
            raise fault
        self.fault = json.dumps(as_json(fault.message))


def corrections(polls: Mapping[int, Poll]) -> dict[int, Answers]:
    """The pieces to read again, and what to give them. Once there are none, any fault is real."""
    agreed, found = _agreed(polls.values()), {}
    passed: Tally = Counter()
    for at, poll in polls.items():
        answers = dict(agreed)
        wrong = any(
            not question.followed.items() <= agreed[subject].items()
            for subject, question in poll.questions.items()
            if question.followed
        )
        if numbering := poll.numbering:
            answers[RECORDS_BEFORE] = {"": passed[poll.file]}
            wrong |= numbering.before != passed[poll.file]
            passed[poll.file] += numbering.records
        if wrong:
            found[at] = answers
    # The evidence of a piece that stopped is missing from later steps, so the earliest counts.
    faults = sorted((poll.step, at, poll.fault) for at, poll in polls.items() if poll.fault)
    if faults and not found:
        raise InputError(from_json(json.loads(faults[0][2])))
    return found


def _agreed(polls: Iterable[Poll]) -> Answers:
    asked: dict[str, list[Question]] = {}
    for poll in polls:
        for subject, question in poll.questions.items():
            asked.setdefault(subject, []).append(question)
    return {subject: found for subject, each in asked.items() if (found := _answered(each))}


def _answered(questions: list[Question]) -> Conventions:
    rules = sorted({rule for question in questions for rule in question.followed})
    tally: Tally = Counter()
    for question in questions if rules else ():
        tally = pool(tally, Counter(question.evidence))
    if rules and (column := questions[0].column):
        return conventions_of(column[0], tally, column[1], rules)
    return {rule: RULES[rule](tally) for rule in rules}
