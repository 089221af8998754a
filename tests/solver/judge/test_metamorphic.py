import metamorphic
import numpy as np
import pytest
import stationary_starts

# Rare kinds: huge offsets beside cones, shifts beside tiny or active rows, and interior steps that run off.
RARE = [1086, 1650, 2622, 4630, 1489]
# The iteration stalls under a shift: where majorants would look solved at once, and far outside the data.
STALLED = [82, 270, 842, 1836, 950, 1140]


@pytest.mark.parametrize("seed", [*range(48), *RARE, *STALLED])
def test_units_origin_and_earlier_solves_do_not_change_the_answer(seed):
    assert metamorphic.check(seed) == ["solved", "solved"]


# Rare kinds: kinks and bounds that rounding has moved aside, spheres on rows, and variables in tiny units.
RARE_STARTS = [2, 95, 100, 143, 263, 421, 423, 561, 10096, 10320, 21311]


@pytest.mark.parametrize("seed", [*range(1000, 1040), *RARE_STARTS])
def test_a_stationary_start_is_left_in_any_units(seed):
    assert metamorphic.check_nonconvex(seed)[0] == "solved"


@pytest.mark.parametrize("family", stationary_starts.FAMILIES)
def test_the_reference_refuses_each_start(family):
    rng = np.random.default_rng(0)
    for drawn in (family(rng) for _ in range(5)):
        assert not stationary_starts.is_local_minimum(drawn, drawn.start, rng)
