"""Signs in a finished linkage that its links should not be trusted."""

import pyarrow as pa
import pyarrow.compute as pc

from linkfit.errors import Count, Message, Share
from linkfit.linkage.diagnostics.decoys import Decoys
from linkfit.linkage.model.odds import Model
from linkfit.linkage.records.table import Records
from linkfit.linkage.spec.fields import EQUAL, SIDES

FEWEST_MATCHES_TO_JUDGE, NAMES_SAMPLED = 20, 10_000
MOSTLY, NOTABLE_LOSS, NOTABLE_MISSES = 0.5, 0.05, 0.1
# The probabilities aim to foretell the false links within this factor. λ is widened by this rule.
TOLERATED_EXCESS, STANDARD_ERRORS = 1.5, 2


def model_warnings(model: Model, likely: int, *, frozen: bool) -> list[str]:
    """`likely` is the number of links above one half."""
    warnings = _never_agreeing(model) + _exchanged_names(model.records)
    if not likely:
        text = (
            "No link is more likely than not. Either the files share no one, "
            "or the compared columns cannot tell people apart."
        )
        return [*warnings, Message("no-likely-link", text)]
    if model.matches < FEWEST_MATCHES_TO_JUDGE and not frozen:
        text = (
            f"Fewer than {FEWEST_MATCHES_TO_JUDGE} records seem to have a partner, too few to "
            "learn error rates from. The probabilities are rough, so check the links by eye."
        )
        return [*warnings, Message("few-true-pairs", text)]
    layout, differ = model.layout, model.layout.by_unlike(model.true_pairs.m)
    warnings += [
        Message(
            "field-mostly-differs",
            f'Column "{field.left}" differs in {differ[field.index]:.0%} of the pairs that seem to '
            "be one person. Check that both files record the same thing there, in the same way.",
        )
        for field in layout.fields
        if differ[field.index] > MOSTLY
        and layout.stands_alone[field.index]
        and model.occurs[layout.equal[field.index]]
        and layout.by_unlike(model.occurs.astype(float))[field.index]
    ]
    if likely < MOSTLY * model.matches:
        warnings.append(
            Message(
                "weak-fields",
                *("About ", Count(model.matches), " left records seem to have a partner, "),
                *("but only ", Count(likely), " links are more likely than not. "),
                "Compare more columns, to tell people apart.",
            )
        )
    if not model.converged:
        text = (
            "The linkage model did not settle, so its probabilities are rough. "
            "Compare more columns, or audit a sample of the links."
        )
        warnings.append(Message("linkage-unsettled", text))
    return warnings


def _never_agreeing(model: Model) -> list[str]:
    """Fields that both files fill in, with no value in common and next to no near ones."""
    layout, disjoint = model.layout, model.records.disjoint
    near = layout.by_field(model.true_pairs.m * layout.near * model.occurs)
    return [
        Message(
            "field-never-agrees",
            f'Column "{field.left}" differs in every pair: the two files have no value of it in '
            "common, so it is no help in linking. If they code it differently, `recode` one.",
        )
        for at, field in enumerate(layout.fields)
        if disjoint[at] and near[at] < MOSTLY
    ]


def _exchanged_names(records: Records) -> list[str]:
    """Two names whose left values are each more often found among the other's right values."""

    def texts(side: str, at: int) -> pa.Array:
        codes = records.codes[side][at][: min(NAMES_SAMPLED, records.sampled(side))]
        return records.values[at]["text"].take(codes[codes >= 0])

    def shared(left: int, right: int) -> int:
        return int(pc.sum(pc.is_in(texts("l", left), texts("r", right))).as_py() or 0)

    return [
        Message(
            "names-exchanged",
            f'"{field.left}" and "{records.fields[other].left}" seem to have changed places in one '
            "file, which loses links. Pair each with the other's column, by `right`. "
            'A whole name with the family name first needs a comma: "Lee, Ann".',
        )
        for at, field in enumerate(records.fields)
        if (other := field.swaps_with) is not None
        and min(shared(at, other) - shared(at, at), shared(other, at) - shared(other, other))
        > FEWEST_MATCHES_TO_JUDGE
    ]


def decoy_warnings(model: Model, decoys: Decoys, expected: float) -> list[str]:
    least = decoys.false_links - STANDARD_ERRORS * decoys.std_error
    if least <= expected or decoys.false_links <= TOLERATED_EXCESS * expected:
        return []
    agreeing = [
        f'"{field.left}"'
        for field in model.layout.fields
        if ((levels := field.levels(decoys.links.pattern)) >= EQUAL).any()
        and ((levels >= EQUAL) & (levels < field.unlike)).mean() > MOSTLY
    ]
    return [
        Message(
            "decoys-disagree",
            *("The scores expect ", Count(expected), " false links, but records with no partner "),
            *("were linked so often that there may be ", Count(decoys.false_links), " or more. "),
            f"Suspect {', '.join(agreeing)}: different people agree on these together more often "
            "than the model allows. Compare a column that tells them apart, and audit the links.",
        )
    ]


def metric_warnings(model: Model, metrics: dict[str, float]) -> list[str]:
    warnings: list[str] = [
        Message(
            "duplicates",
            *("About ", Count(count), f" of the {name} file's records seem to be duplicates of "),
            "others in it. A person's rows compete for the link, and about ",
            Count(metrics[f"lost_to_duplicates_{name}"]),
            " of the other file's people have lost theirs. Name the column that a person's rows "
            "share as `person`, or if there is none, set `deduplicate = true` for the file.",
        )
        for name in SIDES.values()
        if (count := metrics[f"duplicates_{name}"]) and (model.one_to_one or name == "right")
    ]
    lost, missed = metrics["lost_to_blocking"], metrics["missed_pairs"]
    true_pairs = max(model.partnered, missed, FEWEST_MATCHES_TO_JUDGE)
    if lost > NOTABLE_LOSS * true_pairs:
        warnings.append(
            Message(
                "lost-to-blocking",
                *("Blocking seems to lose about ", Count(lost), " true pairs, "),
                *(Share(lost, true_pairs), " of all. Add a rule on other columns."),
            )
        )
    if missed - lost > NOTABLE_MISSES * true_pairs:
        warnings.append(
            Message(
                "many-missed-pairs",
                *("About ", Count(missed), " true pairs, ", Share(missed, true_pairs)),
                " of all, seem to have no link above 0.5. Those people may differ from the linked "
                "ones. Compare more columns, to tell people apart.",
            )
        )
    return warnings
