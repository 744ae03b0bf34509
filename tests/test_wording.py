"""No message reaches the command line with Python in it."""

import ast
import inspect
import re
from functools import cache
from pathlib import Path

import pytest

import pypsa_flexdemand as fd
from pypsa_flexdemand.commands.wording import PHRASES, for_commands
from pypsa_flexdemand.io.case.layout import COMPONENTS, MARKET_TABLES, pypsa_columns, table_names
from pypsa_flexdemand.market.data.settings import Settings

PACKAGE = Path(fd.__file__).parent

# A part of each message that only a caller in Python can bring about.
ONLY_IN_PYTHON = (
    *("Take from n.snapshots", "in the order of n.snapshots", "Use n.add", "Build it with pd.concat"),
    *("probabilities as a mapping", "cross the two with set_scenarios", "Use profile.tz_convert"),
    *(
        "Use actual.tz_convert",
        "time_off and costs must be lists",
        "HiGHS has no option",
        "distance_km needs",
    ),
    *(
        "The network has no model yet",
        "on which n.optimize fails",
        "which the hook cannot add",
        "client is {}",
    ),
    *("flexibility is a {}", "result is a {}", "study is a {}", "The table holds no rolling days"),
    *("The network holds no cleared market", "clear(n) names the cause", "or a Series with the farm's name"),
    *("what your hook changed", "Your hook's variable", "Your hook reads"),
    *("clear minimises a mixed-integer problem", "this model has no losses"),
    *("must be scenarios, or a mapping", "Evaluate again with details=True"),
)
# These speak of the tool that a network is imported from, or name the flag first.
MEANT = ("toggle_dcline(", "save('-v7'", "Add an ext_grid", "pandapower.diagnostic(", "or in Python give")


def texts(node):
    """Each text in the code, with {} for what is filled in."""
    if isinstance(node, ast.JoinedStr):
        yield node.lineno, "".join(p.value if isinstance(p, ast.Constant) else "{}" for p in node.values)
        children = [part.value for part in node.values if isinstance(part, ast.FormattedValue)]
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.lineno, node.value
        children = []
    elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        children = []  # a docstring
    else:
        children = ast.iter_child_nodes(node)
    for child in children:
        yield from texts(child)


@cache
def messages():
    return [
        (f"{path.relative_to(PACKAGE)}:{line}", text)
        for path in sorted(PACKAGE.rglob("*.py"))
        if path.name != "wording.py"
        for line, text in texts(ast.parse(path.read_text("utf-8")))
        if " " in text and "\\" not in text  # no regular expression
    ]


@cache
def python():
    """The library's functions and arguments, unless a case has a table or column of that name, and syntax."""
    public = [getattr(module, name) for module in (fd, fd.scenarios) for name in module.__all__]
    functions = [value for value in public if inspect.isfunction(value)]
    names = {name for f in functions for name in (f.__name__, *inspect.signature(f).parameters)}
    names -= {*table_names(), *vars(Settings()), *(a for c in COMPONENTS for a in pypsa_columns(c))}
    names -= {column for layout in MARKET_TABLES.values() for column in (*layout.fixed, *layout.varying)}
    words = "|".join([*(name for name in names if "_" in name), "configure", "hook", "DataFrame", "mapping"])
    return re.compile(
        rf"\b(?:{words}|a Series|NaN|[Cc]all [a-z]+_)\b|\b(?:fd|n|pd|np|Result)\.[a-z{{]"
        r"|\w\((?!e?s\))|=(?:True|False|None)\b|(?:[Gg]ive|is|to|or) None\b"
    )


def test_no_message_speaks_of_python():
    left = [
        f"{place}: {found[0]!r} in {text!r}"
        for place, text in messages()
        if (found := python().search(for_commands(text)))
        and not any(part in text for part in (*ONLY_IN_PYTHON, *MEANT))
    ]
    assert not left, "Reword these, or add them to PHRASES or ONLY_IN_PYTHON:\n" + "\n".join(left)


def test_no_phrase_has_outlived_its_message():
    everything = "\n".join(text for _, text in messages())
    built = [phrase for phrase in PHRASES if phrase.endswith("Error: ") or phrase.isidentifier()]
    assert [
        part for part in (*PHRASES, *ONLY_IN_PYTHON, *MEANT) if part not in everything and part not in built
    ] == []


@pytest.mark.parametrize(
    "text",
    [
        "Use fd.clear.",
        "Try offer_reserve.",
        "Set wind=True.",
        "Raise distance_km.",
        "See n.buses.",
        "Use f(x).",
    ],
)
def test_the_scan_would_find(text):
    assert python().search(for_commands(text))


def test_a_users_names_and_paths_stay():
    theirs = "data/past_forecast.csv, past_actual.csv: the plant's 'allow_load_shedding' and 'a time_limit'"
    assert for_commands(f"{theirs}. Raise time_limit.") == f"{theirs}. Raise --time-limit."
