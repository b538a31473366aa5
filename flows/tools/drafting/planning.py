"""Decide what a draft compares, what it must recode first, and why it leaves the rest out."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from linkfit.flows.tools.drafting import aligning, full_names, sexes
from linkfit.flows.tools.drafting.pairing import ALIKE, Pair, pair_columns
from linkfit.flows.tools.drafting.profiles import (
    MANY_VALUES,
    MOST_CATEGORIES,
    MOSTLY,
    FileProfile,
    Profile,
)
from linkfit.flows.tools.drafting.sides import Side
from linkfit.flows.tools.drafting.sure_pairs import AGREEING, SurePairs
from linkfit.flows.tools.drafting.vocabulary import (
    BIRTH_PARTS,
    Role,
    names_an_event,
    names_an_id,
    names_the_truth,
)

MOST_COMPARED = 12
# These belong to one person, where an address or a surname alone is a household's.
PERSONAL = (Role.FIRST_NAME, Role.LAST_NAME, Role.FULL_NAME, Role.BIRTH_DATE, *BIRTH_PARTS)
# Identifiers are too weak if over one record in this many is expected to have a chance double.
DOUBLES_ONE_IN = 20
SURE_TO_ONE_IN = 1_000

REDUNDANT = "Adds little to the columns that are compared."
MAY_BE_OUTCOME = "May be an outcome or a covariate. Compare it only if it identifies people."
WRITTEN_DIFFERENTLY = "The two files write it differently. Use `recode` on one of them first."
LOOKS_LIKE_ID = "Looks like an ID. Compare it only if both files took it from one source."


@dataclass
class Plan:
    sides: tuple[Side, Side]
    sure: SurePairs
    pairs: list[Pair]
    # Why a pair is not compared.
    objections: dict[Pair, str] = field(default_factory=dict)
    # Pairs that identify no one by themselves, and are compared for want of better.
    makeshifts: list[Pair] = field(default_factory=list)
    # For the right file.
    recode: dict[str, dict[str, str]] = field(default_factory=dict)
    # Earlier last names, in each file.
    also: tuple[list[Profile], list[Profile]] = field(default_factory=lambda: ([], []))

    @property
    def compared(self) -> list[Pair]:
        return [pair for pair in self.pairs if pair not in self.objections]

    @property
    def bits_needed(self) -> float:
        return float(np.log2(max(side.file.records for side in self.sides) * DOUBLES_ONE_IN))

    @property
    def too_weak(self) -> bool:
        return sum(pair.bits for pair in self.compared) < self.bits_needed

    def unpaired(self, side: Side) -> dict[str, str]:
        """The columns that look like identifiers and have no partner, with the reason."""
        paired = [*(pair.sides[side.at] for pair in self.pairs), *self.also[side.at]]
        roles = {pair.role for pair in self.compared}
        other = self.sides[1 - side.at].file.path.name
        reasons = {}
        for column in side.columns:
            if column not in paired and _looks_like_identifier(column):
                why = REDUNDANT if _implied(column, roles) else f"{other} has nothing like it."
                for each in column.made_of or (column,):
                    reasons[each.name] = column.fault or side.left_out.get(each.name, why)
        return reasons


def plan_linkage(left_file: FileProfile, right_file: FileProfile) -> Plan:
    left, right = sides = Side.of(left_file, 0), Side.of(right_file, 1)
    both_ways = (sides, (right, left))
    for side, other in both_ways:
        full_names.mark_order(side, other)
    for side, other in both_ways:
        full_names.split(side, other)
    sure = _sure_pairs(left, right)
    for side, other in both_ways:
        aligning.learn_roles(side, other, sure)
        sexes.learn(side, other, sure)
    aligning.guess_births(left, right)
    # The left file comes twice, since it may have to follow what was derived in the right.
    for side, other in (*both_ways, sides):
        aligning.align_births(side, other, sure)
        aligning.align_addresses(side, other)
    if not all(side.find(Role.BIRTH_DATE) or side.find(Role.BIRTH_YEAR) for side in sides):
        aligning.align_ages(right, left, sure)
    sure = _sure_pairs(left, right)
    also = _earlier_names(left, right), _earlier_names(right, left)
    lefts, rights = ([c for c in side.columns if c not in also[side.at]] for side in sides)
    plan = Plan(sides, sure, pair_columns(lefts, rights, sure), also=also)
    _judge(plan)
    return plan


def _earlier_names(side: Side, other: Side) -> list[Profile]:
    if not (side.find(Role.LAST_NAME) and other.find(Role.LAST_NAME)):
        return []
    return [each for each in side.columns if each.role is Role.EARLIER_NAME and each.filled]


def _sure_pairs(left: Side, right: Side) -> SurePairs:
    pairs = pair_columns(left.columns, right.columns, None)
    sound = [p for p in pairs if p.role not in (Role.SEX, Role.AGE) and not _objection(p, None)]
    # A date known only to its year equals no whole date.
    sound = [p for p in sound if min(c.filled for c in p.sides) > 0.5 and _same_precision(p)]
    sound.sort(key=lambda pair: (not _is_personal(pair), -pair.bits))
    # Each further field loses the pairs in which it is mistyped, so no more are taken than needed.
    enough = np.log2(max(side.file.records for side in (left, right)) * SURE_TO_ONE_IN)
    needed = 1 + int(np.searchsorted(np.cumsum([pair.bits for pair in sound]), enough))
    return SurePairs.agreeing_on([pair.sides for pair in sound], max(2, needed))


def _is_personal(pair: Pair) -> bool:
    return pair.role in PERSONAL if pair.role else pair.kind in ("name", "full_name", "date")


def _same_precision(pair: Pair) -> bool:
    return pair.kind != "date" or len({len(each.shares.index[0]) for each in pair.sides}) == 1


def _judge(plan: Plan) -> None:
    for pair in plan.pairs:
        if pair.role is Role.SEX and (codes := sexes.recoding(pair.sides, plan.sides, plan.sure)):
            plan.recode[pair.right.name] = codes
        elif why := _objection(pair, plan.sure):
            plan.objections[pair] = why
    roles = {pair.role for pair in plan.compared}
    plan.objections |= {p: REDUNDANT for p in plan.compared if _implied(p.left, roles)}
    plan.makeshifts = _makeshifts(plan)
    for pair in plan.makeshifts:
        del plan.objections[pair]
    ranked = sorted(plan.compared, key=lambda p: (p in plan.makeshifts, p.role is None, -p.bits))
    plan.objections |= dict.fromkeys(ranked[MOST_COMPARED:], REDUNDANT)


def _objection(pair: Pair, sure: SurePairs | None) -> str | None:
    left, right = pair.sides
    names = left.name, right.name
    if fault := left.fault or right.fault:
        return fault
    if "empty" in pair.shapes or max(left.distinct, right.distinct) == 1:
        return "Empty in one file, or the same for everyone."
    mixed = len(pair.shapes) > 1
    if ("date" in pair.shapes and mixed) or (
        not left.likeness(right) and (pair.few_values or mixed)
    ):
        return WRITTEN_DIFFERENTLY
    agreement = sure.agreement(left, right) if sure and _same_precision(pair) else None
    if pair.role is Role.SEX:
        return None if sexes.written_alike(left, right) else WRITTEN_DIFFERENTLY
    if pair.role:
        return None
    if any(map(names_the_truth, names)):
        return LOOKS_LIKE_ID
    if any(map(names_an_id, names)) or (
        pair.kind == "code" and min(c.variety for c in pair.sides) > MOSTLY
    ):
        # One that never fails is a key, with which the files need no linkage, or else the truth.
        flawless = min(left.filled, right.filled, agreement or 0) > 0.99
        shared = agreement is not None and agreement > AGREEING and not pair.few_values
        return None if shared and not flawless else LOOKS_LIKE_ID
    serial = left.is_serial and right.is_serial and (agreement or 0) > AGREEING
    varied = not pair.few_values and (serial or pair.shapes <= ALIKE.keys())
    if any(map(names_an_event, names)) or not varied:
        return MAY_BE_OUTCOME
    return "It differs between the records of one person." if agreement == 0 else None


def _implied(column: Profile, roles: set[Role | None]) -> bool:
    """Whether comparing it too would count the same evidence twice."""
    if column.role in BIRTH_PARTS:
        return Role.BIRTH_DATE in roles
    if column.role is Role.AGE:
        return not roles.isdisjoint((Role.BIRTH_DATE, Role.BIRTH_YEAR))
    return full_names.is_full_name(column) and {Role.FIRST_NAME, Role.LAST_NAME} <= roles


def _makeshifts(plan: Plan) -> list[Pair]:
    """The categories that are needed, because the identifiers say too little."""
    categories = [
        pair
        for pair, why in plan.objections.items()
        if why == MAY_BE_OUTCOME and all(map(_may_be_a_trait, pair.sides))
    ]
    if plan.too_weak or _has_doubles(plan):
        return categories
    # They say enough until the best of them is mistyped. That justifies only a lasting trait.
    lasting = [pair for pair in categories if (plan.sure.agreement(*pair.sides) or 0) > MOSTLY]
    rest = sorted(pair.bits for pair in plan.compared)[:-1]
    return lasting if sum(rest) < plan.bits_needed else []


def _has_doubles(plan: Plan) -> bool:
    """Coded fields depend on each other, so they may say less than their bits add up to."""
    if any(pair.kind in ("name", "full_name") and pair.role in PERSONAL for pair in plan.compared):
        return False
    keys = (pd.concat([p.sides[at].keys() for p in plan.compared], axis=1) for at in (0, 1))
    return all(each.duplicated().mean() * DOUBLES_ONE_IN > 1 for each in keys)


def _may_be_a_trait(column: Profile) -> bool:
    """Yes and no are left out: they say little, and outcomes and treatments are often so."""
    coded = column.shape in ("whole number", "code", "words") and not names_an_event(column.name)
    return coded and (column.distinct <= MOST_CATEGORIES or column.is_serial)


def _looks_like_identifier(column: Profile) -> bool:
    if column.role or names_an_id(column.name):
        return True
    long_number = column.share_like(r"[\d -]{7,}") > MOSTLY and column.variety > MOSTLY
    varied = column.distinct >= MANY_VALUES and (column.shape in ALIKE or long_number)
    return varied and not names_an_event(column.name)
