"""The guard bands of ISO 14253-1, on both sides of each of their edges."""

import numpy as np
import pytest

from mmt.standard_tests import decide, overall
from multilat import InputError

ORDER = ["conforms", "undecided", "undecided", "does not conform"]


@pytest.mark.parametrize(("options", "band"), [({}, 1.6449), ({"rule": "2017"}, 1.6449), ({"rule": "2013"}, 2.0)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_verdict_changes_a_guard_band_from_the_limit(options, band, sign):
    values = 10 + 0.5 * np.array([-band - 0.001, -band + 0.001, band - 0.001, band + 0.001])
    assert decide(sign * values, 0.5, 10, **options) == ORDER
    assert decide(sign * values, 0.5, 10, upper=True, **options) == (ORDER if sign > 0 else ["conforms"] * 4)


def test_the_edge_of_the_older_band_belongs_to_its_inner_side():
    assert decide([9, 11], 0.5, 10, rule="2013") == ["conforms", "undecided"]


def test_a_narrow_tolerance_counts_both_of_its_limits():
    """At 1.8 u from each limit, 92.8 % of the distribution lies between them; at 1.97 u, 95.1 %."""
    assert decide(0, 0.5, [0.9, 0.985]) == ["undecided", "conforms"]
    assert decide([0.1, 0.2], 0.5, 1.03) == ["conforms", "undecided"]  # 95.7 % and 94.5 %
    assert decide(0, 0.5, 0.9, upper=True) == ["conforms"]


def test_without_an_uncertainty_nothing_is_decided_and_with_none_everything():
    assert decide([1, 99], np.nan, 10) == ["undecided"] * 2
    assert decide([9.9999, 10.0001], 0, 10) == ["conforms", "does not conform"]
    with pytest.raises(InputError, match="2017"):
        decide(1, 1, 1, rule="1998")


def test_the_gravest_verdict_holds_for_the_whole():
    wholes = [ORDER[:1], ORDER[:2], ORDER, []]
    assert [overall(one) for one in wholes] == ["conforms", "undecided", "does not conform", "undecided"]
