import numpy as np
import pytest

from hiltune.twin.characteristic import STRAIGHT, Characteristic

CURVES = [STRAIGHT, Characteristic(20), Characteristic(exponent=2), Characteristic(5, 1.2, 1)]


@pytest.mark.parametrize("curve", CURVES)
def test_the_output_for_a_power_gives_that_power(curve):
    wanted = np.linspace(1, 99, 15)
    assert [curve.power(curve.output_for(each)) for each in wanted] == pytest.approx(wanted, 0.01)


def test_a_square_law_is_steeper_where_it_works_harder():
    square = Characteristic(exponent=2)
    assert square.power(50) == pytest.approx(25)
    assert (square.steepness(25), square.steepness(64)) == pytest.approx((1.09, 1.69), abs=0.01)
