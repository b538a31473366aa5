"""For tests of files that go by shards. They make "large" small."""

from typer.testing import CliRunner

from linkfit.analysis.link_errors import extract
from linkfit.flows.cli import app
from linkfit.flows.pipeline.stages import unique_ids
from linkfit.linkage.shards import linking, survey
from tests.flows.studies import query

TABLES = ("links", "estimates", "link_metrics", "linkages", "blocking_rules", "completeness")


def make_large_small(patched):
    patched.setattr(linking, "SHARD_RECORDS", 3000)
    patched.setattr(survey, "RECORDS_SAMPLED", 2500)
    patched.setattr(extract, "RECORDS_SAMPLED", 2000)
    patched.setattr(unique_ids, "HASHES_AT_ONCE", 4000)


def numbers(run):
    return [query(run.database, f"FROM {name} ORDER BY ALL").round(10).to_csv() for name in TABLES]


def command(*words):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output
