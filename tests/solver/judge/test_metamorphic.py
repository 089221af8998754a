import metamorphic
import pytest

# Rare kinds: huge offsets beside cones, shifts beside tiny or active rows, and interior steps that run off.
RARE = [1086, 1650, 2622, 4630, 1489]
# The iteration stalls under a shift: where majorants would look solved at once, and far outside the data.
STALLED = [82, 270, 842, 1836, 950, 1140]


@pytest.mark.parametrize("seed", [*range(48), *RARE, *STALLED])
def test_units_origin_and_earlier_solves_do_not_change_the_answer(seed):
    assert metamorphic.check(seed) == ["solved", "solved"]
