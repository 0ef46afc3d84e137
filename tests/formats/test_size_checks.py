"""Files that would take a parser minutes or gigabytes are refused before it sees them."""

import json
import subprocess
import sys
import tomllib

import netCDF4
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dermarket as dm
from dermarket.errors import InputError
from dermarket.formats import size_checks
from dermarket.formats.size_checks import check_json_size, check_toml_size
from tests.support import ROOT, random_problem

DEEP = 50_000
TOML = {
    "dotted key": "a." * DEEP + "a = 1",
    "quoted parts": "\"a\" . 'b' ." * DEEP + "a = 1",
    "table header": "[" + "a." * DEEP + "a]",
    "array header": "[[" + "a." * DEEP + "a]]",
    "key in an inline table": "x = {" + "a." * DEEP + "a = 1}",
    "after a string": 'x = """a""""\n' + "a." * DEEP + "a = 1",
    "arrays": "x = " + "[" * DEEP + "]" * DEEP,
    "inline tables": "x = " + "{a = " * DEEP + "1" + "}" * DEEP,
    "many tables": "".join(f"[t{k}.a.b.c.d.e.f.g.h.i.j]\n" for k in range(DEEP)),
    "long array": "x = [" + "1," * 600_000 + "]",
    "long number": "scenarios = 0x" + "f" * DEEP,
}


@pytest.mark.parametrize("shape", TOML)
def test_toml(tmp_path, monkeypatch, shape):
    monkeypatch.delattr(tomllib, "loads")
    (tmp_path / "task.toml").write_text(TOML[shape])
    with pytest.raises(InputError, match=r"task\.toml: .*(limit is|over 1,000)"):
        dm.load_task(tmp_path / "task.toml")


def test_dots_and_brackets_in_text_do_not_count():
    text = ".[{" * 99
    toml = (
        f"""# {text}\na = "\\"{text}"\nb = '{text}'\nc = '''\n{text}''''\nd = \"""\n"{text}\"""\n"""
    )
    toml += "e = [" + "1.5, " * 99 + "]\n" + "f" * 1000 + " = 1"
    assert len(tomllib.loads(toml)) == 6
    check_toml_size("file", toml)


JSON = {
    "numbers": lambda: "[" + "0," * 10_000_000 + "0]",
    "lists": lambda: "[" + "[[[[]]]]," * 2_600_000 + "0]",
    "objects": lambda: "[" + "{}," * 1_100_000 + "0]",
    "a string": lambda: '"' + "x" * 13_000_000 + '"',
}


@pytest.mark.parametrize("shape", JSON)
def test_json(tmp_path, monkeypatch, shape):
    monkeypatch.delattr(json, "loads")
    (tmp_path / "big.json").write_text(f'{{"generation": {JSON[shape]()}}}')
    with pytest.raises(InputError, match=r"big\.json: .*(limit|over 4 MB)"):
        dm.load(tmp_path / "big.json")


@given(st.lists(st.text(',"\\[{:é', max_size=3), min_size=2), st.sampled_from(["utf-8", "utf-16"]))
def test_json_values_are_counted_exactly(values, encoding):
    content = json.dumps(values, ensure_ascii=False).encode(encoding)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(size_checks, "_PIECE", 17)
        patch.setattr(size_checks, "MAX_JSON_VALUES", len(values))
        check_json_size("file", content)
        patch.setattr(size_checks, "MAX_JSON_VALUES", len(values) - 1)
        with pytest.raises(InputError, match="too large"):
            check_json_size("file", content)


def test_one_long_label_among_many(tmp_path):
    random_problem(0).save(path := tmp_path / "problem.json")
    saved = json.loads(path.read_text())
    saved["coords"]["member"] |= {"dtype": "str", "data": ["x" * 100_000] + ["y"] * 100_000}
    path.write_text(json.dumps(saved))
    with pytest.raises(InputError, match="labels are too long"):
        dm.load(path)


def test_a_small_netcdf_file_that_declares_a_huge_axis(tmp_path):
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        file.createDimension("time", 10**11)
        file.createVariable("time", "f8", ("time",), chunksizes=(1000,))
    with pytest.raises(InputError, match="100,000,000,000 values; the limit"):
        dm.load(tmp_path / "huge.nc")


def test_numbers_given_as_text_are_named():
    with pytest.raises(InputError, match=r"text: generation\[0\]\[0\]\[0\] is '4'.*without quotes"):
        dm.load(ROOT / "tests" / "data" / "faults" / "problem_numbers_as_text.json")
    for price in ([10, "1,5"], pd.Series([10, "1,5"])):
        with pytest.raises(InputError, match=r"text: da_price\[1\] is '1,5'"):
            dm.Problem(
                generation=[[[4], [0]]], da_price=price, rt_price=[[1, 5]], penalty_price=[9, 9]
            )


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_the_commands_refuse_under_a_cap_of_3_gb(tmp_path):
    (tmp_path / "task.toml").write_text(TOML["dotted key"])
    (tmp_path / "big.json").write_text('{"generation": [' + "[[0.5]]," * 14_000_000 + "0]}")
    program = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)\n"
        "from dermarket.cli import run\n"
        "print(run(['compare', '--task', sys.argv[1] + '/task.toml']),"
        " run(['solve', sys.argv[1] + '/big.json', '--formulation', 'aggregate']))"
    )
    command = [sys.executable, "-c", program, str(tmp_path)]
    ran = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert ran.stdout.split() == ["2", "2"] and ran.stderr.count("The limit") == 2, ran.stderr
