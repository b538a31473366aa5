"""Signs in a fitted model that its links should not be trusted."""

from linkfit.linkage.fields import Floats
from linkfit.linkage.model import Model

FEWEST_MATCHES_TO_JUDGE = 20
MOSTLY = 0.5


def model_warnings(model: Model, link_probabilities: Floats) -> list[str]:
    likely = int((link_probabilities > 0.5).sum())
    if not likely:
        return [
            "No link is more likely than not. Either the files share no one, "
            "or the compared columns cannot tell people apart."
        ]
    warnings = [
        f'Column "{each.field.left}" differs in {each.m[-1]:.0%} of the pairs that seem to be one '
        "person. Check that both files record the same thing there, in the same way."
        for each in model.fields
        if each.m[-1] > MOSTLY and model.matches >= FEWEST_MATCHES_TO_JUDGE
    ]
    if likely < MOSTLY * model.matches and model.matches >= FEWEST_MATCHES_TO_JUDGE:
        warnings.append(
            f"About {model.matches:,.0f} left records seem to have a partner, but only {likely:,} "
            "links are more likely than not. Compare more columns, to tell people apart."
        )
    if not model.converged:
        warnings.append(
            "The linkage model did not settle, so its probabilities are rough. "
            "Compare more columns, or audit a sample of the links."
        )
    return warnings
