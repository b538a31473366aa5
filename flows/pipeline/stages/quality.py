"""The stage that finds blocks and λ."""

from functools import partial
from pathlib import Path

import pandas as pd

from linkfit.analysis.linked.partner import Partner
from linkfit.errors import Message
from linkfit.flows.pipeline.stages.assessment import save_assessment
from linkfit.flows.pipeline.stages.linked import AlreadyLinked, ScoredLinks
from linkfit.flows.pipeline.stages.stage import Stage, write_findings
from linkfit.flows.study.quality import QualitySettings
from linkfit.linkage.pipeline import stages

BLOCK_COLUMNS = ["block", "links", "lambda", "std_error", "source", "audited"]
LINK_COLUMNS = ["left_id", "right_id", "score", "probability", "lambda", "block", "accepted"]
NO_AUDIT = Message(
    "no-audit",
    "No link has been audited, so λ rests on the scores alone and the intervals are widened to "
    "allow for that. An audit checks the scores.",
)


def quality_stage(source: ScoredLinks) -> Stage:
    link, summaries = source.linking.link, [file.summarise for file in source.linking.groupings]
    return Stage(
        name=f"estimate lambda for {link.right}",
        step="quality",
        write=partial(_estimate, source),
        inputs=(
            source.linking.left,
            source.linking.right,
            source.scored,
            *filter(None, [source.audit]),
        ),
        settings=[link.part(QualitySettings), link.audit, summaries],
    )


def given_quality_stage(file: AlreadyLinked) -> Stage:
    name, settings = f"check lambda for {file.name}", file.errors.model_dump()
    return Stage(name, "quality", partial(_check, file), (file.read,), settings)


def _check(file: AlreadyLinked, folder: Path) -> None:
    data, warnings = file.load({})
    assert data.errors is not None
    blocks = [data.blocks[BLOCK_COLUMNS]]
    if data.errors.three_files:
        blocks = [blocks[0].assign(linkage="first link")]
        for prefix, name in (("second_", "second link"), ("joint_", "both to one person")):
            own = {column: data.blocks[prefix + column] for column in ("lambda", "std_error")}
            blocks.append(blocks[0].assign(linkage=name, **own))
    write_findings(folder, {"blocks": pd.concat(blocks)}, [*warnings, *data.errors.warnings])


def _estimate(source: ScoredLinks, folder: Path) -> None:
    data, _ = source.load({})
    save_assessment(data.partner, folder)
    tables = {
        "links": data.links[LINK_COLUMNS],
        "blocks": data.blocks,
        "linkages": pd.DataFrame([_overview(source, len(data.left), data.partner)]),
    }
    unaudited = [NO_AUDIT] if (data.blocks["source"] == "scores").all() else []
    if (expected := source.linking.link.audit) and not source.audit:
        unaudited.insert(
            0,
            Message(
                "audit-file-missing",
                f'The audit file "{expected}" does not exist, so no label was used.',
            ),
        )
    named = {name: frame.assign(linkage=data.partner.name) for name, frame in tables.items()}
    write_findings(folder, named, [*data.warnings, *unaudited])


def _overview(source: ScoredLinks, left_records: int, partner: Partner) -> dict[str, object]:
    link, blocks = source.linking.link, partner.quality.blocks
    return {
        "left_file": link.left,
        "right_file": link.right,
        "scoring": link.scoring,
        "assignment": link.assignment,
        "left_records": left_records,
        "right_records": source.linking.right_records or len(partner.records),
        "candidate_pairs": stages.load(source.scored.folder).candidate_pairs,
        "links": len(partner.accepted),
        "accepted": partner.accepted.sum(),
        "min_probability": link.min_probability,
        "expected_false": (1 - partner.quality.rates.values[partner.accepted]).sum(),
        "audited": blocks["audited"].sum(),
        "found_false": blocks["found_false"].sum(),
        "pool_on": list(partner.pool_on),
        "unlinked": link.unlinked,
    }
