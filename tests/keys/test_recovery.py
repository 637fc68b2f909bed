import pytest
from hypothesis import given
from hypothesis import strategies as st

from sas_engine.errors import BadInput
from sas_engine.keys.recovery import parse_recovery_code, spell_recovery_code

SECRET = bytes(range(16))
CODE = spell_recovery_code(SECRET)
DIGITS = CODE.replace("-", "")
ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"


def test_printed_codes_keep_their_spelling():
    assert CODE == "000G-40R4-0M30-E209-185G-R38E-1Y4E-5KPE"


@given(st.binary(min_size=16, max_size=16))
def test_a_code_gives_back_its_secret(secret):
    assert parse_recovery_code(spell_recovery_code(secret)) == secret


@pytest.mark.parametrize(
    "typed",
    [
        CODE.lower(),
        DIGITS,
        f"  {CODE.replace('-', ' ')}\r\n",
        CODE.replace("-", "\n"),
        CODE.replace("-", " – "),
        CODE.replace("0", "O").replace("1", "l"),
        CODE.replace("1", "I"),
        "ー".join(chr(ord(char) + 0xFEE0) for char in DIGITS),
    ],
)
def test_case_grouping_and_look_alikes_do_not_matter(typed):
    assert parse_recovery_code(typed) == SECRET


def test_every_slip_in_one_character_or_two_neighbours_is_a_typing_mistake():
    slips = {
        DIGITS[:at] + one + other + DIGITS[at + 2 :]
        for at in range(31)
        for one in ALPHABET
        for other in ALPHABET
    }
    for slip in slips - {DIGITS}:
        with pytest.raises(BadInput):
            parse_recovery_code(slip)


@pytest.mark.parametrize(
    ("typed", "reason"),
    [("", "0 characters"), (CODE[:-1], "31 characters"), (CODE + "A", "33"), (CODE[:-1] + "U", "group 8")],
)
def test_a_mistake_is_described_without_repeating_the_code(typed, reason):
    with pytest.raises(BadInput, match=f"typing mistake: .*{reason}") as caught:
        parse_recovery_code(typed)
    assert CODE[:9] not in str(caught.value)
