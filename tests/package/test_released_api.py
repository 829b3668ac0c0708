"""What was released keeps working. `released.json` lists it, and only ever grows."""

import argparse
import functools
import inspect
import json
from pathlib import Path

import pytest

import ltrnn_numba
from ltrnn_numba._cli.main import _parser

from ..problems import entries, low_rank

RELEASED = json.loads((Path(__file__).parents[1] / "released.json").read_text())


def test_names():
    assert set(RELEASED["names"]) <= set(ltrnn_numba.__all__)
    assert all(hasattr(ltrnn_numba, name) for name in RELEASED["lazy names"])
    assert issubclass(ltrnn_numba.ConvergenceWarning, UserWarning)
    assert issubclass(ltrnn_numba.Interrupted, KeyboardInterrupt)


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_arguments_keep_their_names_places_and_defaults(name):
    now = inspect.signature(functools.reduce(getattr, name.split("."), ltrnn_numba)).parameters
    for place, (argument, kind, default) in enumerate(RELEASED["calls"][name]):
        parameter = now[argument]
        assert parameter.kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or list(now).index(argument) == place
        assert default is None or repr(parameter.default) == default
    for argument in now.keys() - {old[0] for old in RELEASED["calls"][name]}:
        assert now[argument].default is not inspect.Parameter.empty


def test_members_of_a_model():
    model, members = ltrnn_numba.solve(*entries(*low_rank())), RELEASED["members"]
    assert set(members["model"]) <= set(dir(model))
    assert set(members["settings"]) <= set(model.settings)
    records = {"component": model.components[0], "step": model.history[0], "point": model.path[0]}
    for name, record in records.items():
        assert list(record._fields) == members[name]  # Programs may unpack them.


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags_and_their_choices(command):
    parser = _parser()
    if command:
        group = next(a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
        parser = group.choices[command]
    now = {flag: a for a in parser._actions for flag in a.option_strings or [a.dest]}
    for flag, choices in RELEASED["flags"][command].items():
        assert now[flag].choices is None or (choices and set(choices) <= set(now[flag].choices))
    assert not any(
        now[flag].required for flag in now.keys() - RELEASED["flags"][command].keys() if command
    )


def test_the_list_has_all_that_is_public():
    modules = [getattr(ltrnn_numba, name) for name in ("baselines", "datasets", "metrics", "plots")]
    functions = {f"{x.__name__.split('.')[1]}.{name}" for x in modules for name in x.__all__}
    assert functions <= {*RELEASED["calls"]} and {*ltrnn_numba.__all__} <= {*RELEASED["names"]}
    model = ltrnn_numba.solve([[0]], [1], (1,))
    assert {name for name in dir(model) if name[0] != "_"} <= {*RELEASED["members"]["model"]}
    group = next(a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in group.choices.items():
        flags = {flag for action in parser._actions for flag in action.option_strings}
        assert flags <= {*RELEASED["flags"][command]}
