import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpi_tddft.errors import InputError
from mpi_tddft.text import fortran_float, read_text

TEXT = "# Ångström\n\tvalue 1.5\n\nend"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"])
def test_every_encoding_gives_the_same_text(tmp_path, encoding, newline):
    path = tmp_path / "é input.txt"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n", "empty"),
        (b"\x10\0\0\0\x17\0\0\0", "binary"),
        (b"\xff\xfea\0b", "binary"),
        (b"\x1b[32mATOM\x1b[0m", "binary"),
    ],
)
def test_files_without_text(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=f"is {cause}"):
        read_text(tmp_path / "a")


def test_zero_bytes_are_padding_only_on_request(tmp_path):
    (tmp_path / "a").write_bytes(b"name\0\0\r\n1;2\0\0")
    assert read_text(tmp_path / "a", padded=True) == "name\n1;2"
    with pytest.raises(InputError, match="binary"):
        read_text(tmp_path / "a")


def test_things_that_are_not_files(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path, cause in ((tmp_path / "none", "does not exist"), (tmp_path, "folder"), (tmp_path / "pipe", "device")):
        with pytest.raises(InputError, match=cause):
            read_text(path)


@pytest.mark.parametrize(
    ("word", "value"), [("1.d-4", 1e-4), ("-.5D+2", -50), ("+3", 3), ("0.17977+209", 0.17977e209), (" 1E3 ", 1000)]
)
def test_fortran_numbers(word, value):
    assert fortran_float(word) == value


@pytest.mark.parametrize("word", ["", "nan", "inf", "1e999", "1_000", "1.2.3", "*****", "1-2"])
def test_non_numbers(word):
    with pytest.raises(InputError, match="not a finite number"):
        fortran_float(word)


def test_decimal_comma():
    with pytest.raises(InputError, match="not a comma"):
        fortran_float("0,5")


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from("eEdD"))
def test_numbers_survive_any_exponent_letter(value, letter):
    assert fortran_float(f"{value:.17e}".replace("e", letter)) == value
