"""Write the text of a first study file."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from linkfit.errors import InputError
from linkfit.flows.tools.drafting import proposals
from linkfit.flows.tools.drafting.comparing import Comparisons, Entry
from linkfit.flows.tools.drafting.example import example_analysis
from linkfit.flows.tools.drafting.planning import Plan, plan_linkage
from linkfit.flows.tools.drafting.profiles import FileProfile
from linkfit.flows.tools.drafting.proposals import Proposal
from linkfit.flows.tools.drafting.spelling import (
    comment,
    key,
    relative,
    snake_case,
    toml,
)
from linkfit.storage.reading.files import part_setting

TOO_WEAK = (
    "Many people will share all of the compared values, so expect few links, and uncertain ones. "
    "Compare more columns if you can."
)
MAKESHIFTS = (
    "The identifiers alone may not tell people apart, so the draft also compares {columns}. "
    "Remove any that is an outcome of your models."
)


@dataclass(frozen=True)
class Draft:
    left: FileProfile
    right: FileProfile
    path: Path

    @cached_property
    def plan(self) -> Plan:
        return plan_linkage(self.left, self.right)

    @cached_property
    def comparisons(self) -> Comparisons:
        return Comparisons.of(self.plan)

    @property
    def left_out(self) -> list[tuple[str, str]]:
        """Every column that looks like an identifier and is not compared, with the reason."""
        paired = [(pair.left.name, why) for pair, why in self.plan.objections.items()]
        return paired + self._unpaired

    @cached_property
    def _unpaired(self) -> list[tuple[str, str]]:
        return [
            (f"{name} in {side.file.path.name}", why)
            for side in self.plan.sides
            for name, why in self.plan.unpaired(side).items()
        ]

    @cached_property
    def names(self) -> tuple[str, str]:
        """What the study calls each file."""
        files = self.left, self.right
        stems = [snake_case(file.path.name.split(".")[0]) for file in files]
        parts = [snake_case(file.table.part or "") for file in files]
        for left, right in (stems, parts):
            if left != right and all(n.isidentifier() and len(n) <= 40 for n in (left, right)):
                return left, right
        return "cohort", "registry"

    @property
    def warnings(self) -> list[str]:
        proposed = [each for at in (0, 1) for each in proposals.for_file(self.plan, at)]
        reasons = [each.why for each in (*proposed, *proposals.for_link(self.plan)) if each.why]
        return [
            *self.left.table.warnings,
            *self.right.table.warnings,
            *reasons,
            *self._doubts(),
        ]

    def _doubts(self) -> list[str]:
        names = [pair.left.name for pair in self.plan.compared if pair in self.plan.makeshifts]
        return [MAKESHIFTS.format(columns=", ".join(names))] * bool(names) + [
            TOO_WEAK
        ] * self.plan.too_weak

    def text(self) -> str:
        if not self.plan.compared:
            reasons = "".join(f"\n  {name}: {why}" for name, why in self.left_out)
            raise InputError(
                f"Found no column to link {self.left.path.name} and {self.right.path.name} on. "
                "Give the columns that identify a person the same names in both files, such as "
                f"first_name, last_name, birth_date, sex and postcode.{reasons}"
            )
        sections = [
            comment("Drafted by `linkfit init`. Paths are relative to this file."),
            *(self._file(at, file) for at, file in enumerate((self.left, self.right))),
            self._link(),
            example_analysis(self.plan, self.names[1]),
        ]
        return "\n\n".join("\n".join(section) for section in sections) + "\n"

    def _file(self, at: int, file: FileProfile) -> Iterator[str]:
        columns = file.table.columns
        listed = ", ".join(columns.names[:40]) + ", ..." * (len(columns.names) > 40)
        yield from comment(f"{file.size}: {listed}")
        yield f"[files.{key(self.names[at])}]"
        yield f"path = {toml(relative(file.path, self.path.parent))}"
        if file.table.part is not None:
            setting = part_setting(file.path)
            yield f"{setting} = {toml(file.table.part)}"
        yield from _settings(proposals.for_file(self.plan, at))
        if derive := self.comparisons.derive[at]:
            yield f"derive = {toml(derive)}"
        yield '# missing = ["unknown", -99]  # codes that stand for no value'

    def _link(self) -> Iterator[str]:
        yield "[[links]]"
        yield f"left = {toml(self.names[0])}"
        yield f"right = {toml(self.names[1])}"
        yield from _settings(proposals.for_link(self.plan))
        compared = self.comparisons.compared
        rules = [[each.column] for each in compared if each.options["kind"] != "full_name"][:2]
        if rules:
            yield from comment("linkfit chooses which pairs to consider. To choose them yourself:")
            yield f"# block_on = {toml(rules)}"
        yield ""
        yield from comment(
            "The columns that tell who a person is, and how to compare each. "
            "Never compare an outcome: the links would then bias the models."
        )
        yield from (line for note in self._doubts() for line in comment(note))
        yield "[links.compare]"
        for entry in compared:
            yield _line(entry) + "  # recognised by its values: check" * entry.guessed
        for entry, why in self.comparisons.left_out:
            yield from ("", *comment(why), f"# {_line(entry)}")
        if self._unpaired:
            yield from ("", *comment("These look like identifiers, and are not compared."))
            yield from (line for name, why in self._unpaired for line in comment(f"{name}: {why}"))


def _line(entry: Entry) -> str:
    options = entry.options if len(entry.options) > 1 else entry.options["kind"]
    return f"{key(entry.column)} = {toml(options)}"


def _settings(proposed: Iterator[Proposal]) -> Iterator[str]:
    for each in proposed:
        yield from comment(each.why)
        yield f"{each.key} = {toml(each.value)}"
