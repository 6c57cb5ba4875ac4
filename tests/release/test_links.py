import json
from pathlib import Path

import pytest
import torch

from tests.release import links

PINNED = json.loads((Path(__file__).parent / "links.json").read_text())


@pytest.mark.parametrize("key", links.LINKS)
def test_seeded_links_give_their_figures(key):
    found = links.figures(*key.split())
    assert found == {name: pytest.approx(old, abs=2e-3) for name, old in PINNED[key].items()}


def test_a_seeded_5g_slot_is_the_one_that_was_drawn():
    drawn, stored = links.drawn_slot(), links.stored_slot()
    torch.testing.assert_close(drawn.gains, stored["gains"], rtol=1e-4, atol=0)
    for name, old in stored.items():  # ten times what two processors differ by
        assert (getattr(drawn, name) - old).norm() < 1e-3 * old.norm(), name
