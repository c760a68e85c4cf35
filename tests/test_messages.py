"""A message names an option as its reader would write it."""

import ast
import pickle
import re

import pytest

from fastsky import InputError, Site
from fastsky.errors import Message, Option, for_command, placed, remedy_of
from tests.support import ROOT


@pytest.mark.parametrize(
    ("option", "python", "command"),
    [
        (Option("units"), "units=", "--units"),
        (Option("tz", "-07:00"), 'tz="-07:00"', "--tz -07:00"),
        (Option("skip_bad", True), "skip_bad=True", "--skip-bad"),
        (Option("start", "2024"), 'start="2024"', "--from 2024"),
        (Option("columns", {"dni": None}), 'columns={"dni": None}', "--column dni="),
        (Option("columns", {"ghi": "a b"}), 'columns={"ghi": "a b"}', "--column 'ghi=a b'"),
        (Option("site", Site(40, -80, 0)), "site=fastsky.Site(40, -80)", "--lat 40 --lon -80"),
    ],
)
def test_a_remedy_survives_wrapping_and_pickling(option, python, command):
    inner = InputError("{odd} {} name.", Message("Give {}.", option))
    error = pickle.loads(pickle.dumps(InputError(placed("a.csv", inner))))
    assert str(error) == f"a.csv: {{odd}} {{}} name. Give {python}."
    assert for_command(error) == f"a.csv: {{odd}} {{}} name. Give {command}."
    assert remedy_of(error) == [option]


def test_a_remark_loses_its_full_stop_before_the_next():
    remarks = [Message("Give {}.", Option("tz")), Message("or {}", Option("qc")), "The end."]
    assert for_command(Message.listed(remarks)) == "Give --tz; or --qc; The end."


def test_only_the_command_spells_out_flags():
    package, spelled = ROOT / "fastsky", []
    for path in package.rglob("*.py"):
        if path.parent != package / "cli" and path != package / "errors.py":
            tree = ast.parse(path.read_text(encoding="utf-8"))
            for node in ast.walk(tree):
                if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Either":
                    del node.args[1:]
            texts = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
            spelled += [
                (path.name, text)
                for text in texts
                if isinstance(text, str) and re.search(r"(?<![\w-])--[a-z]{2}", text)
            ]
    assert spelled == []
