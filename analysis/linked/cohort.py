"""A whole cohort, followed through a registry that lists only the people who had an event."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from linkfit.analysis.core.arrays import Array, Mask, Rows, group_sums
from linkfit.analysis.core.design import Column, complete_rows
from linkfit.analysis.core.formula import Side
from linkfit.analysis.linked.data import LinkedData
from linkfit.analysis.linked.event_file import EventFile
from linkfit.analysis.linked.follow_up import (
    Clock,
    FollowUp,
    refuse_mostly_before_entry,
    refuse_other_codes,
)
from linkfit.analysis.linked.histories import Histories
from linkfit.analysis.linked.partner import Partner
from linkfit.analysis.linked.registry_checks import heaped, just_after_end, uncovered
from linkfit.analysis.linked.registry_times import Ages, RegistryTimes
from linkfit.analysis.linked.sample import Sample
from linkfit.errors import Count, InputError, Message

# The columns in which a frame carries one history for each of its rows.
TIME, WITHIN, CAUSE, LIKELY = "\x1ftime", "\x1fwithin", "\x1fcause", "\x1flikely"
# A registry with more of its links undated probably lists people who had no event.
MOST_UNDATED = 0.2
# A known event with no candidate was lost, however unlikely that seemed.
LEAST_LOST = 1e-9
# The weight of an extract's record that was not sampled. At 0, its own time could be impossible.
UNSAMPLED = 1e-3


@dataclass(frozen=True, eq=False)
class Cohort:
    """With no clock, an event counts whenever it was, and follow-up is from 0 to 1."""

    sample: Sample
    partner: Partner
    clock: Clock | None
    # Per right record, and NaN where missing: its time as given, and 1 for the cause studied.
    times: Array
    causes: Array
    # The people left out because their follow-up ends before it starts.
    unfollowed: int

    @classmethod
    def of(
        cls,
        data: LinkedData,
        partner: Partner,
        clock: Clock | None,
        cause: Side | None,
        explanatory: Sequence[str],
        categorical: Collection[str],
    ) -> "Cohort":
        outcome = [*(clock.time.side.columns if clock else ()), *(cause.columns if cause else ())]
        _require_file(data, outcome, partner.name, "describes the event")
        window = [] if clock is None else _window_columns(data, clock)
        sample = Sample.of(data, [*window, *explanatory], categorical, everyone=True)
        followed = np.less(*clock.window(sample.frame)) if clock else np.ones(len(sample), bool)
        if not followed.any():
            raise InputError("No one's `end` comes after their `entry`, so no one is followed.")
        records = data.values(outcome, {partner.name: np.arange(len(partner.records))})
        times, causes = np.full(len(records), np.nan), np.ones(len(records))
        if clock:
            times = _where_present(clock.time.side, records, "time")
        if cause:
            causes = _where_present(cause, records, "event")
            refuse_other_codes(causes[~np.isnan(causes)], str(cause.terms).removeprefix("0 + "))
        return cls(sample.take(followed), partner, clock, times, causes, int(np.sum(~followed)))

    @property
    def file(self) -> EventFile:
        assert self.partner.events
        return self.partner.events

    @property
    def columns(self) -> list[str]:
        return self.clock.columns if self.clock else []

    def window(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        return (
            self.clock.window(frame) if self.clock else (np.zeros(len(frame)), np.ones(len(frame)))
        )

    def at(self, frame: pd.DataFrame) -> FollowUp:
        """Of a frame that carries histories. One of another cause ends follow-up too."""
        (entry, end), within = self.window(frame), frame[WITHIN].to_numpy()
        time = np.where(within & bool(self.clock), frame[TIME], end)
        time = self.clock.lasting(entry, time, within) if self.clock else time
        follow_up = FollowUp.of(entry, time, within)
        studied = within & (frame[CAUSE].to_numpy() == 1)
        return replace(
            follow_up, event=studied, competing=within & ~studied, likely=frame[LIKELY].to_numpy()
        )

    @staticmethod
    def carrying(frame: pd.DataFrame, histories: Histories, chances: Array) -> pd.DataFrame:
        """A row for each history, whose person is a row of `frame`."""
        columns = {name: column.array.take(histories.person) for name, column in frame.items()}
        columns |= {TIME: histories.time, WITHIN: histories.within, CAUSE: histories.cause}
        return pd.DataFrame(columns | {LIKELY: chances > 0.5}, copy=False)

    def as_linked(self) -> FollowUp:
        """An accepted link is an event, and one with no date comes halfway."""
        (entry, end), right = self.window(self.sample.frame), self._accepted
        time = self._on_scale(np.arange(len(right)), right)
        time = np.where(np.isnan(time), (entry + end) / 2, time)
        within = (right >= 0) & (entry <= time) & (time <= end)
        columns = {TIME: time, WITHIN: within, CAUSE: self.causes[right], LIKELY: True}
        return self.at(self.sample.frame.assign(**columns))

    def histories(self) -> Histories:
        """The terms of D20, where `log_evidence` is all but the outcome model's part."""
        file, people = self.file, np.arange(len(self.sample))
        known = self.known if self.known is not None else np.full(len(people), np.nan)
        lost = np.where(known == 1, max(file.lost, LEAST_LOST), file.lost * (known != 0))
        within, later = self._candidates(known != 0)
        parts = [
            Histories.of(people, 1.0 * (known != 1)),
            Histories.of(people, lost, listed=True, within=True),
            within,
        ]
        if len(later):
            parts += [later, Histories.of(people, lost * (self.later_share > 0), listed=True)]
        return Histories.joined(parts)

    @property
    def known(self) -> Array | None:
        return None if self.file.known is None else self.file.known[self.sample.left_rows]

    @cached_property
    def later_share(self) -> Array:
        """Per person: the share of the registry that is dated after their follow-up."""
        if not (self.clock and self.clock.end):
            return np.zeros(len(self.sample))
        return self._registry_times.after(self.clock.end.at(self.sample.frame))

    def _candidates(self, possible: Mask) -> tuple[Histories, Histories]:
        """Within follow-up, and after it. One before entry is someone else."""
        file, person_of = self.file, np.full(len(self.sample.data.left), -1)
        person_of[self.sample.left_rows[possible]] = np.flatnonzero(possible)
        candidate = np.flatnonzero(person_of[file.left_rows] >= 0)
        person, right = person_of[file.left_rows[candidate]], file.right_rows[candidate]
        evidence = file.evidence(self.partner.best_links)[candidate]
        time, cause = self._on_scale(person, right), self.causes[right]
        entry, end = (each[person] for each in self.window(self.sample.frame))
        inside = evidence * ~((time < entry) | (time > end)) / self._usual(right)
        after = evidence * (time > end) / self.later_share[person].clip(min=1e-300)
        listed = {"candidate": candidate, "listed": True}
        return (
            Histories.of(person, inside, **listed, within=True, time=time, cause=cause),
            Histories.of(person, after, **listed),
        )

    def _usual(self, right: Rows) -> Array:
        """The density of these records' times and causes among the registry's other people."""
        weights, causes, times = self._others, self.causes, self.times[right]
        stated = ~np.isnan(causes)
        share = np.average(causes[stated], weights=weights[stated])
        usual: Array = np.select([causes[right] == 1, causes[right] == 0], [share, 1 - share], 1)
        if self.clock:
            first, last = self._raw_window
            density = self._registry_times.density(times, first.min(), last.max())
            if self._ages:
                given_birth = self._ages.density(right)
                density = np.where(np.isnan(given_birth), density, given_birth)
            usual *= np.where(np.isnan(times), 1, density * self.clock.unit)
        return usual

    @cached_property
    def _ages(self) -> Ages | None:
        return Ages.of(self.times, self.file.linked_numbers, self._others)

    @cached_property
    def _others(self) -> Array:
        """Per right record, a weight. Those of the cohort count a little, in case all are."""
        file = self.file
        claimed = group_sums(file.probability, file.right_rows, len(self.times))
        stands_for = np.where(self.partner.pool_fields.drawn.sample, 1, UNSAMPLED)
        return (1 - 0.9 * np.minimum(claimed, 1.0)) * stands_for

    @cached_property
    def _registry_times(self) -> RegistryTimes:
        return RegistryTimes.of(self.times, self._others)

    @property
    def _raw_window(self) -> tuple[Array, Array]:
        assert self.clock
        zero, (entry, end) = self.clock.zero(self.sample.frame), self.window(self.sample.frame)
        return zero + entry * self.clock.unit, zero + end * self.clock.unit

    def _on_scale(self, person: Rows, right: Rows) -> Array:
        if not self.clock:
            return self.times[right]
        return (self.times[right] - self.clock.zero(self.sample.frame)[person]) / self.clock.unit

    @cached_property
    def _accepted(self) -> Rows:
        """Per person, the right row of an accepted link, or -1."""
        people = len(self.sample.data.left)
        return self.partner.best_links.accepted.right_row_of(people)[self.sample.left_rows]

    def warnings(self) -> Iterator[Message]:
        """It refuses what is too common to be a slip."""
        people = np.flatnonzero(self._accepted >= 0)
        right = self._accepted[people]
        if self.unfollowed:
            yield Message(
                "never-followed",
                Count(self.unfollowed),
                " people were left out, because their `end` is not after their `entry`.",
            )
        if unstated := int(np.isnan(self.causes[right]).sum()):
            yield Message(
                "cause-missing",
                Count(unstated),
                " linked records do not say whether they are the event studied. The likelihood "
                "takes them to be like the others, and the naive fit to be of another cause.",
            )
        if self.clock:
            yield from self._time_warnings(self.clock.time.text, people, right)

    def _time_warnings(self, name: str, people: Rows, right: Rows) -> Iterator[Message]:
        time, entry = self._on_scale(people, right), self.window(self.sample.frame)[0][people]
        undated, early = int(np.isnan(time).sum()), int(np.sum(time < entry))
        if undated > MOST_UNDATED * len(people) or np.isnan(self.times).all():
            raise InputError(
                f'"{name}" is blank for many linked records. With unlinked="no_event", each record '
                f"of {self.partner.name} is an event. Leave out those that are not, as with "
                f'where = "not missing({name})".'
            )
        refuse_mostly_before_entry(early, len(people), name)
        if undated:
            yield Message(
                "event-undated",
                Count(undated),
                f' linked records have no "{name}". Each is taken to be an event within follow-up.',
            )
        if early:
            yield Message(
                "event-before-entry",
                Count(early),
                " links are to an event before the person's entry, and are taken to be false. The "
                "linkage expects ",
                Count(np.sum(1 - self.partner.best_links.accepted.rate)),
                " false links in all. If the event can come before entry, as a diagnosis can, "
                "leave those people out.",
            )
        first, last = self._raw_window
        if not self._ages:
            yield from uncovered(self.times, first, last, len(people), self.partner.name)
        times, first, last = self.times[right], first[people], last[people]
        yield from heaped(
            times[(first <= times) & (times <= last) & (self.causes[right] == 1)], name
        )
        if len(people):
            yield from just_after_end(times, first, last, np.nanmax(self.times))


def _window_columns(data: LinkedData, clock: Clock) -> list[str]:
    if not clock.end:
        raise InputError(
            'With unlinked="no_event", give `end`: when follow-up ends for those with no event. '
            'It is a column of the left file, or one value for all, such as "2020-12-31".'
        )
    columns = [name for each in clock.moments[1:] for name in each.side.columns]
    _require_file(data, columns, data.left_name, "is needed for everyone")
    return columns


def _require_file(data: LinkedData, names: Sequence[str], file: str, reason: str) -> None:
    for name in names:
        if data.place_of(name).file != file:
            raise InputError(
                f'With unlinked="no_event", "{name}" {reason}, so it must come from {file}. Give '
                "the event's own time as `time`, and the rest as `entry`, `origin` and `end`."
            )


def _where_present(side: Side, records: pd.DataFrame, role: str) -> Array:
    present, values = complete_rows(records[side.columns]), np.full(len(records), np.nan)
    if not present.any():
        raise InputError(f'The {role}, "{side.columns[0]}", is blank in every record.')
    values[present] = Column.of(side, records[present], role).values
    return values
