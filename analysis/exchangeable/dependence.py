"""φ for two linkages that linkfit made from one left file."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from linkfit.analysis.arrays import Array
from linkfit.analysis.partner import Partner
from linkfit.analysis.rates import Rates
from linkfit.errors import InputError


@dataclass(frozen=True)
class Dependence:
    """How far each record's φ lies from λ_A λ_B (at 0) towards the most it can be (at 1)."""

    strength: float = 0.0
    std_error: float = 0.0

    @classmethod
    def of(
        cls, partners: tuple[Partner, ...], joint_rate: float | None, audit_size: int | None
    ) -> "Dependence | None":
        """The strength at which φ averages `joint_rate` over the records with both links."""
        if joint_rate is None:
            if audit_size:
                raise InputError("joint_audit_size needs the joint_rate that the audit found.")
            return None
        one, other = (p.left_rows[p.accepted] for p in partners)
        _, *shared = np.intersect1d(one, other, return_indices=True)
        first, second = (
            p.quality.rates.values[p.accepted][at] for p, at in zip(partners, shared, strict=True)
        )
        product, room = np.mean(first * second), max(float(np.mean(_room(first, second))), 1e-12)
        low, high = np.mean(np.maximum(first + second - 1, 0)), product + room
        error = np.sqrt(max(joint_rate * (1 - joint_rate), 0) / audit_size) if audit_size else 0.0
        if not low - 3 * error - 1e-3 <= joint_rate <= high + 3 * error + 1e-3:
            raise InputError(
                f"joint_rate is {joint_rate}, but the two linkages' λ allow only {low:.3f} to "
                f"{high:.3f}. Check it, or audit the links so that λ is corrected."
            )
        return cls(float((np.clip(joint_rate, low, high) - product) / room), float(error / room))

    def rates(self, first: Rates, second: Rates) -> tuple[Rates, Rates, Rates]:
        """λ_A, λ_B and φ per record, with loadings on the same columns."""
        a, b, strength = first.values, second.values, self.strength
        room, sign = _room(a, b), np.sign(a - b)
        parts = [first.loadings, second.loadings, room[:, None] * self.std_error]

        def loadings(*slopes: Array | float) -> sparse.csr_array:
            scaled = zip(slopes, parts, strict=True)
            return sparse.hstack([scale_rows(slope, part) for slope, part in scaled], "csr")

        joint = loadings(b - strength * (sign + b), a + strength * (sign - a), 1.0)
        return (
            Rates(a, loadings(1.0, 0.0, 0.0)),
            Rates(b, loadings(0.0, 1.0, 0.0)),
            Rates(np.clip(a * b + strength * room, 0, 1), joint),
        )


def scale_rows(factors: Array | float, loadings: Array) -> sparse.csr_array:
    return sparse.diags_array(factors * np.ones(loadings.shape[0])) @ sparse.csr_array(loadings)


def _room(first: Array, second: Array) -> Array:
    room: Array = 1 - np.abs(first - second) - first * second
    return room
