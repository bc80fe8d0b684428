"""Bus numbers, dense or not."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pyomo_grid._network.tables.numbering import Numbering

NUMBERS = st.integers(-2, 70) | st.sampled_from([10**12, 2.5])


@given(st.lists(st.integers(0, 60)) | st.lists(NUMBERS), st.lists(NUMBERS | st.just(np.nan)))
def test_each_number_finds_its_first_row(known, asked):
    found = Numbering(np.array(known, float))(np.array(asked, float))
    assert found.tolist() == [known.index(n) if n in known else -1 for n in asked]
