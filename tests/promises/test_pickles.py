"""What the release pickled loads, gives what it gave then, and can be fitted again."""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.promises.stored import uses

PICKLES = Path(__file__).with_name("083840f") / "pickles.xz"
STORED = pickle.loads(lzma.decompress(PICKLES.read_bytes()))
pytestmark = pytest.mark.filterwarnings("ignore::phik_lib.RankWarning")


@pytest.mark.parametrize("name", STORED)
@pytest.mark.parametrize("again", [False, True], ids=["as stored", "pickled again"])
def test_a_pickle_gives_what_it_gave(released, name, again):
    pickled, expected = STORED[name]
    if again:
        pickled = pickle.dumps(pickle.loads(pickled))
    found = uses(*pickle.loads(pickled))
    assert found.keys() == expected.keys()
    for use, values in expected.items():
        if isinstance(values, str):
            assert found[use] == values
        else:
            # A new fit ends where its search stops, which round-off moves a little.
            tolerance = 1e-3 if use == "refit" else 1e-7
            np.testing.assert_allclose(found[use], values, rtol=0, atol=tolerance, err_msg=use)
