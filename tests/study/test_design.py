"""Which group a comparison takes for its reference."""

import numpy as np
import pytest

from dibc_mpi.study.design import Question, design_for


@pytest.mark.parametrize("levels", [["before", "after"], ["Pre", "Post"], ["WT", "KO"], ["a", "b"]])
def test_the_default_reference_is_the_control_or_the_earlier_group(levels):
    covariates = {"condition": levels[::-1] * 2}
    design = design_for(Question("condition"), list("wxyz"), covariates, np.ones(4, bool))
    assert design.levels == levels
