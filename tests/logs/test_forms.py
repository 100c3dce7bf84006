"""However a record is saved, it reads as the same numbers."""

import numpy as np
import pytest

from hiltune.logs.log import read_log
from hiltune.logs.options import Options
from tests.logs.forms import FORMS, Sheet

TIME = np.array([0, 1.5, 3, 4, 6.5, 8, 8, 9.5, 11, 12.5])
OUTPUT = np.array([0, 0, 20.5, 20.5, 20.5, 20.5, -10, -10, -10, -10])
TEMPERATURE = np.array([-1.25, -1.2, 0, 3.125, 8.5, 12.375, 12.375, 15, 14.5, 12.25])


def read_as(form, sheet, folder):
    data, words = FORMS[form](sheet)
    path = folder / "log.dat"
    path.write_bytes(data)
    named = {
        key[2:].replace("-", "_"): value for key, value in zip(words[::2], words[1::2], strict=True)
    }
    return read_log(path, Options(**named), ("input", "cool"))


@pytest.mark.parametrize("form", FORMS)
def test_a_small_file_reads_the_same_in_every_form(form, tmp_path):
    log = read_as(form, Sheet.of(TIME, OUTPUT, TEMPERATURE), tmp_path)
    assert log.time == pytest.approx(TIME, abs=1e-3)
    assert log.values["input"] == pytest.approx(OUTPUT)
    assert log.temperature == pytest.approx(TEMPERATURE, abs=1e-9)
    assert log.warnings == []
