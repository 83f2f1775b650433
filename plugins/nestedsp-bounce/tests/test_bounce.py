import math

import pytest
from nestedsp_bounce import Bounce

from nestedsp.plugin import Direction, Position
from nestedsp.testing import check_protocol

FORWARD, BACK = Direction.FORWARD, Direction.BACK


def at(level, arrived=FORWARD, gain=1.0, gap=2.0):
    return Position(level, 6, 3, arrived, new_cuts=4, cut_gain=gain, local_gap=0.0, gap=gap)


@pytest.mark.parametrize("spec", ["bounce", "bounce:depth=2,rounds=50,share=0"])
def test_keeps_the_contract(spec):
    assert check_protocol(spec) is None


def test_turns_at_most_so_often_between_visits_to_the_leaves():
    bounce = Bounce(rounds=2)
    assert [bounce.direction(at(4)) for _ in range(6)] == [BACK, BACK, FORWARD] * 2


def test_turns_at_the_chosen_level_only():
    directions = [Bounce(depth=3).direction(at(level)) for level in (1, 2, 3, 4)]
    assert directions == [FORWARD, BACK, FORWARD, FORWARD]
    assert all(Bounce().direction(at(level, BACK)) is BACK for level in (1, 2, 3, 4))


def test_goes_on_for_a_small_gain_or_before_the_first_bounds():
    assert Bounce(share=0.5).direction(at(4, gain=0.9)) is FORWARD
    assert Bounce(share=0.5).direction(at(4, gain=1.1)) is BACK
    assert Bounce(share=0.0).direction(at(4, gap=math.inf)) is FORWARD


def test_refuses_a_turning_point_at_the_leaves():
    with pytest.raises(ValueError, match="depth"):
        Bounce(depth=0)
