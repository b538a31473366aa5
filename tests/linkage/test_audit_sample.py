import numpy as np
import pandas as pd
import pytest

from linkfit.linkage.audit import draw_audit_sample

LINKS = pd.DataFrame({"left_id": range(40_000), "probability": np.tile([0.5, 1.0], 20_000)})


def test_doubtful_links_are_drawn_more_often_in_the_stated_proportion():
    certain = (draw_audit_sample(LINKS, 2000, seed=0).probability == 1).mean()
    assert certain == pytest.approx(0.02 / 0.54, abs=0.015)


def test_the_draw_depends_on_the_seed_and_not_on_row_order():
    drawn = [draw_audit_sample(links, 50, 1).left_id.tolist() for links in (LINKS, LINKS[::-1])]
    assert drawn[0] == drawn[1] != draw_audit_sample(LINKS, 50, 2).left_id.tolist()
