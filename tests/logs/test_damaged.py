"""A damaged file gets a result or a clear refusal, never a traceback."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.logs.forms import FORMS, Sheet
from tests.logs.records import hiltune, step_record
from tests.search.printed import FIRST_SIMPLEX, LATER_RUNS

SHEET = Sheet.of(*(values[::45] for values in step_record(noise=0.02, at=200)))
RUNS = Sheet([["xp_h", "xp_c", "ti", "td", "overlap", "fr"]], FIRST_SIMPLEX + LATER_RUNS["wcm"])
JUNK = [
    *(bytes([byte]) for byte in b'\0\n\r\t",;:.-#e9 \xff\x1b'),
    *(b"nan", b"inf", b"1e308", b"1e-308", b"1e19", b"9" * 30, b"\n\n", b"99:99", b"2025-13-45"),
]
DAMAGE = st.lists(
    st.tuples(
        st.sampled_from(["insert", "overwrite", "delete", "repeat", "cut", "everywhere"]),
        st.integers(0, 9999),
        st.integers(1, 200),
        st.sampled_from(JUNK) | st.binary(max_size=4),
    ),
    min_size=1,
    max_size=4,
)


def damaged(data, damage):
    for kind, place, length, junk in damage:
        at = place * 7919 % (len(data) + 1)
        before, after = data[:at], data[at:]
        data = {
            "insert": before + junk + after,
            "overwrite": before + junk + after[len(junk) :],
            "delete": before + after[length:],
            "repeat": before + after[:length] + after,
            "cut": before,
            "everywhere": data.replace(after[:1] or b",", junk),
        }[kind]
    return data


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "file.csv"


def check(key, *arguments):
    outcome = hiltune(*arguments, "--json")
    answer = json.loads(outcome.out)
    if outcome.status == 0:
        assert answer[key] is not None
    else:
        assert outcome.status == 2
        assert outcome.err == f"hiltune: {answer['error']}\n"
    assert "\x1b" not in outcome.err


@settings(max_examples=150)
@given(form=st.sampled_from(sorted(FORMS)), damage=DAMAGE)
def test_a_damaged_log(path, form, damage):
    data, options = FORMS[form](SHEET)
    path.write_bytes(damaged(data, damage))
    check("gain", "identify", path, "--no-settings", *options)
    check("fr", "score", path, "--target", 32, *options)


@settings(max_examples=80)
@given(
    separator=st.sampled_from(",; \t"),
    method=st.sampled_from(["basic", "nelder-mead", "multi-move", "wcm"]),
    damage=DAMAGE,
)
def test_a_damaged_table_of_runs(path, separator, method, damage):
    path.write_bytes(damaged(RUNS.text(separator)[0], damage))
    check("next", "next", path, "--method", method)
