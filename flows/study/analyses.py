"""The [[analyses]] of a study file. Each model is one class: its keys, and how it is fitted."""

from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

import pandas as pd
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from linkfit.analysis import LinkedData, Result, glm, treatment_effect
from linkfit.analysis.arrays import Mask
from linkfit.analysis.formula import Side, parse_formula
from linkfit.analysis.regression import single_term

Name = Annotated[str, Field(min_length=1, max_length=100)]


def _formula(text: str) -> str:
    parse_formula(text, outcome=True)
    return text


def _terms(text: str) -> str:
    parse_formula(text, outcome=False)
    return text


FormulaText = Annotated[str, AfterValidator(_formula)]
TermsText = Annotated[str, AfterValidator(_terms)]
Known = Annotated[
    Annotated[Literal["auto", "exact", "top_score"], Tag("name")]
    | Annotated[
        dict[Literal["score", "probability"], float],
        Field(min_length=1, max_length=1),
        Tag("cut-off"),
    ],
    Discriminator(lambda given: "cut-off" if isinstance(given, dict) else "name"),
]


@dataclass(frozen=True)
class Fit:
    """What one analysis found."""

    headline: Result
    beside: list[Result]
    # Rows for other tables of results.duckdb, by the table's name.
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    # The links that a threshold rule chose, for `links_from`.
    selected: Mask | None = None


class AnalysisBase(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    name: Name
    model: str

    @property
    def depends_on(self) -> str | None:
        """The analysis that must be fitted first."""
        return None

    @property
    def description(self) -> str:
        raise NotImplementedError

    def sides(self) -> list[tuple[str, Side]]:
        """Every expression that reads columns, with the key that holds it."""
        raise NotImplementedError

    def fit(self, data: LinkedData, seed: int) -> Fit:
        raise NotImplementedError


class RegressionBase(AnalysisBase):
    links_from: str | None = None

    @property
    def depends_on(self) -> str | None:
        return self.links_from


class Glm(RegressionBase):
    model: Literal["linear", "logistic"]
    formula: FormulaText
    method: Literal["naive", "pool"] | None = None
    offset: TermsText | None = None

    @property
    def description(self) -> str:
        return self.formula

    def sides(self) -> list[tuple[str, Side]]:
        sides = [("formula", side) for side in parse_formula(self.formula, outcome=True).sides]
        return [*sides, ("offset", single_term(self.offset))] if self.offset else sides

    def fit(self, data: LinkedData, seed: int) -> Fit:
        def by(method: str | None) -> Result:
            return glm(
                self.formula, data, family=self.model, method=method, offset=self.offset, seed=seed
            )

        return Fit(by(self.method), [by("naive")] if self.method != "naive" else [])


class TreatmentEffect(AnalysisBase):
    model: Literal["treatment_effect"]
    outcome: TermsText
    treatment: str
    covariates: TermsText
    rule: Literal["etsr", "mev", "medov", "known", "fixed"] = "etsr"
    k: Annotated[float, Field(ge=0)] = 0.5
    subclasses: Annotated[int, Field(ge=1)] = 5
    bounds: list[Annotated[float, Field(ge=0, le=1)]] | None = None
    regression: bool = False
    known: Known = "auto"
    threshold: float | None = None

    @model_validator(mode="after")
    def _check_threshold(self) -> Self:
        if self.rule == "fixed" and self.threshold is None:
            raise ValueError('rule = "fixed" needs `threshold`, the lowest score to accept.')
        return self

    @property
    def description(self) -> str:
        return f"{self.outcome} ~ {self.treatment}, given {self.covariates}"

    def sides(self) -> list[tuple[str, Side]]:
        return [
            ("outcome", single_term(self.outcome)),
            ("treatment", Side(None, [self.treatment])),
            ("covariates", parse_formula(self.covariates, outcome=False).predictors),
        ]

    def fit(self, data: LinkedData, seed: int) -> Fit:
        result = treatment_effect(data, **self.model_dump(exclude={"name", "model"}))
        others = [other for name, other in result.alternatives.items() if name != result.method]
        tables = {"threshold_path": result.path, "balance": result.balance}
        return Fit(result, list(others), tables, result.selected)


Analysis = Annotated[Glm | TreatmentEffect, Field(discriminator="model")]
