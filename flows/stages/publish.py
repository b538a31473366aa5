"""Gather the stages' findings into a run's results.duckdb and report.html."""

import json
import platform
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from linkfit.errors import LinkfitError
from linkfit.flows.report import render_report
from linkfit.flows.stages.fit import described
from linkfit.flows.stages.stage import Output
from linkfit.flows.study import StudyFile
from linkfit.storage.results import write_results
from linkfit.storage.runs import DATABASE, REPORT, OutputFolder, new_run_id

LIBRARIES = ("linkfit", "duckdb", "formulaic", "numpy", "pandas", "prefect", "scipy")


@dataclass(frozen=True)
class Run:
    """A published run."""

    run_id: str
    database: Path
    report: Path
    stages: dict[str, str]
    warnings: list[str]
    failures: list[str]
    # Whether every failure is the input's fault rather than linkfit's or the machine's.
    input_at_fault: bool


@dataclass(frozen=True)
class Findings:
    """Everything that one pass over the DAG produced."""

    source: StudyFile
    started: datetime
    outputs: Sequence[Output]
    # By the analysis's name.
    failed: Mapping[str, BaseException]


def publish(findings: Findings, output: OutputFolder) -> Run:
    run_id = new_run_id(findings.started)
    doubts = pd.DataFrame(
        [(_subject(each), message) for each in findings.outputs for message in each.warnings()],
        columns=["stage", "message"],
    )
    run = Run(
        run_id=run_id,
        database=output.run(run_id) / DATABASE,
        report=output.run(run_id) / REPORT,
        stages={each.name: each.status for each in findings.outputs},
        warnings=[f"{stage}: {message}" for stage, message in doubts.to_numpy()],
        failures=[f'Analysis "{n}" failed. {_reason(e)}' for n, e in findings.failed.items()],
        input_at_fault=all(isinstance(error, LinkfitError) for error in findings.failed.values()),
    )
    tables = _tables(findings) | {"warnings": doubts}
    tables["run"] = pd.DataFrame([_provenance(findings, run, tables["files"])])
    with output.publishing(run_id) as folder:
        write_results(folder / DATABASE, tables)
        (folder / REPORT).write_text(render_report(folder / DATABASE), encoding="utf-8")
    return run


def _subject(output: Output) -> str:
    return output.name.removeprefix("fit ")


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, LinkfitError) else f"{type(error).__name__}: {error}"


def _tables(findings: Findings) -> dict[str, pd.DataFrame]:
    parts = defaultdict(list)
    for output in findings.outputs:
        for name, frame in output.tables().items():
            parts[name].append(frame)
    for analysis in findings.source.study.analyses:
        if analysis.name in findings.failed:
            reason = _reason(findings.failed[analysis.name])
            parts["analyses"].append(described(analysis).assign(error=reason))
    filled = {name: [frame for frame in frames if len(frame)] for name, frames in parts.items()}
    return {name: pd.concat(frames, ignore_index=True) for name, frames in filled.items() if frames}


def _provenance(findings: Findings, run: Run, files: pd.DataFrame) -> dict[str, object]:
    source = findings.source
    versions = {"python": platform.python_version()} | {name: version(name) for name in LIBRARIES}
    return {
        "run_id": run.run_id,
        "study_name": source.name,
        "status": "failed" if run.failures else "completed",
        "started_at": findings.started.replace(tzinfo=None),
        "study_text": source.text,
        "note": source.study.note,
        "settings": source.study.model_dump_json(),
        "overrides": "{}",
        "input_hashes": json.dumps(dict(zip(files["name"], files["sha256"], strict=True))),
        "seed": source.study.seed,
        "library_versions": json.dumps(versions),
        "timings": json.dumps({each.name: round(each.seconds, 3) for each in findings.outputs}),
        "warnings": run.warnings,
        "failures": run.failures,
    }
