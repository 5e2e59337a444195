"""Programs written against a release keep working. released_names.txt lists every function and class of 0.1.0 and
0.2.0 with its parameters, in order; those after a * are keywords, and those that end in = may be left out."""

import dataclasses
import inspect
import pickle
import pkgutil
import sys
import typing
from importlib import import_module
from pathlib import Path

import pytest

from estimation._released.serving import ENTRIES

RELEASED = Path(__file__).with_name("released_names.txt").read_text().splitlines()


def require_old_calls(found, parameters):
    signature = inspect.signature(found)
    starred = [parameter.startswith("*") for parameter in [*parameters, "*"]]
    positional = [parameter.rstrip("=") for parameter in parameters[: starred.index(True)]]
    bound = signature.bind_partial(*positional).arguments
    assert all(name == value for name, value in bound.items() if isinstance(value, str)), "parameters moved"
    kinds = {parameter.kind for parameter in signature.parameters.values()}
    for parameter in parameters:
        if parameter.startswith("*") and parameter != "*":
            assert (inspect.Parameter.VAR_KEYWORD if "**" in parameter else inspect.Parameter.VAR_POSITIONAL) in kinds
    named = [parameter for parameter in parameters if not parameter.startswith("*")]
    signature.bind(*positional, **{name.rstrip("="): None for name in named[len(positional) :]})
    signature.bind(**{name.rstrip("="): None for name in named})
    signature.bind(**{name: None for name in named if not name.endswith("=")})


def test_every_released_name_still_takes_its_arguments():
    broken = []
    for name, *parameters in map(str.split, RELEASED):
        try:
            found = pkgutil.resolve_name(name)
            if parameters or inspect.isfunction(found):
                require_old_calls(found, parameters)
        except Exception as error:
            broken.append(f"{name}: {error!r}")
    assert not broken, "\n".join(broken)


def test_every_line_of_the_tables_leads_somewhere():
    for module_name, entries in list(ENTRIES.items()):
        module = import_module(module_name)
        for name, target in entries.items():
            if not name:
                import_module(target)
            elif name.endswith(")"):
                function, old = name[:-1].split("(")
                assert old in inspect.signature(pkgutil.resolve_name(f"{module_name}:{function}")).parameters, name
            elif "." in name and ":" not in target:
                owner = getattr(module, name.partition(".")[0])
                assert hasattr(owner, target) or name.partition(".")[2] in getattr(owner, "__dataclass_fields__", ()), (
                    name
                )
            else:
                assert name not in vars(module), f"{module_name} still has {name}"
                pkgutil.resolve_name(f"{module_name}:{name}")


def test_records_list_their_released_fields():
    for name, *parameters in map(str.split, RELEASED):
        found = pkgutil.resolve_name(name)
        if isinstance(found, type) and (dataclasses.is_dataclass(found) or issubclass(found, tuple)):
            listed = found._fields if issubclass(found, tuple) else [one.name for one in dataclasses.fields(found)]
            assert {parameter.rstrip("=") for parameter in parameters} - {"*"} <= set(listed), name


def test_no_method_that_a_plug_in_overrides_is_renamed():
    """A table keeps the old name callable, but today's code would not call an override that has it."""
    for module, names in {
        "instruments.drivers.base": ("Driver", "Cycler", "Meter", "Logger"),
        "instruments.scheduled.base": ("ScheduledCycler",),
        "grading.bms.make": ("Make",),
    }.items():
        assert all(isinstance(getattr(import_module(module), name), type) for name in names)
        assert not [entry for entry in ENTRIES.get(module, ()) if "." in entry and entry.partition(".")[0] in names]


def test_an_old_pickle_keeps_its_renamed_fields():
    from estimation.budgets import Budget

    old = object.__new__(Budget)
    vars(old).update(either_way={"current": 0.5}, flattering={"warm": 2.0})
    assert pickle.loads(pickle.dumps(old)) == Budget({"current": 0.5}, {"warm": 2.0})


TODAY = """
from dataclasses import dataclass
from typing import NamedTuple

@dataclass(frozen=True)
class State:
    soc: float
    sigma: float = 0.0

    def scaled(self, factor):
        return self.sigma * factor

class Pair(NamedTuple):
    noise: float = 0.0

def integrate(step_s=1):
    return step_s

def half(value):
    return value / 2
"""
TABLE = {
    "estimation.today": {
        "march": ":integrate",
        "halve": ":half",
        "halve(x)": "value",
        "integrate(dt)": "step_s",
        "State.doubt": "sigma",
        "State.times": "scaled",
        "State.scaled(by)": "factor",
        "State.twice": "estimation.dead:twice",
        "Pair.scatter": "noise",
    },
    "estimation.gone": {"": "estimation.today", "Belief": "estimation.today:State", "twice": "estimation.dead:"},
}


@pytest.fixture
def gone(tmp_path, monkeypatch):
    (tmp_path / "today.py").write_text(TODAY)
    (tmp_path / "dead.py").write_text("def twice(state):\n    return 2 * state.soc\n")
    monkeypatch.setattr("estimation.__path__", [*sys.modules["estimation"].__path__, str(tmp_path)])
    for module, entries in TABLE.items():
        monkeypatch.setitem(ENTRIES, module, entries)
    yield import_module("estimation.gone")
    for name in ("today", "dead", "gone"):
        sys.modules.pop(f"estimation.{name}", None)
        vars(sys.modules["estimation"]).pop(name, None)


def test_an_old_program_runs_on_renamed_code(gone):
    assert "estimation.today" not in sys.modules
    state = gone.Belief(0.5, doubt=0.1)
    assert state == gone.State(0.5, sigma=0.1) == pickle.loads(pickle.dumps(state))
    assert state.doubt == 0.1
    assert dataclasses.replace(state, doubt=0.2).sigma == 0.2
    assert state.times(by=2) == state.scaled(factor=2) == 0.2
    assert gone.march(dt=3) == gone.integrate(step_s=3) == 3
    assert gone.Pair(scatter=4).scatter == gone.Pair(1)._replace(scatter=4).noise == 4
    assert gone.halve(x=4) == gone.half(value=4) == 2
    assert pickle.loads(pickle.dumps(gone.halve))(x=4) == 2
    assert list(inspect.signature(gone.half).parameters) == ["value"]
    assert "estimation.dead" not in sys.modules
    assert state.twice() == 1
    assert {"Belief", "State"} <= set(gone.__all__)
    assert not hasattr(gone, "never_there")


def test_an_old_program_reads_records_by_their_released_keys(gone):
    state, pair = gone.State(0.5, sigma=0.1), gone.Pair(noise=4)
    assert dataclasses.asdict(state) == {"soc": 0.5, "doubt": 0.1}
    assert gone.State(**dataclasses.asdict(state)) == state
    assert typing.get_type_hints(gone.State) == {field.name: field.type for field in dataclasses.fields(state)}
    assert dataclasses.replace(state, sigma=0.2) == dataclasses.replace(state, doubt=0.2) == gone.State(0.5, 0.2)
    assert dataclasses.replace(state, soc=0.6) == gone.State(0.6, 0.1)
    assert (pair._asdict(), pair._fields, pair._field_defaults) == ({"scatter": 4}, ("scatter",), {"scatter": 0})
    assert pair._replace(noise=5) == pair._replace(scatter=5) == (5,)
    with pytest.raises(dataclasses.FrozenInstanceError):
        state.doubt = 0.3


def test_an_old_subclass_of_a_record_keeps_its_fields(gone):
    @dataclasses.dataclass(frozen=True)
    class Labelled(gone.Belief):
        label: str = ""

    state = Labelled(0.5, doubt=0.1, label="a")
    assert state.scaled(2) == 0.2
    assert dataclasses.asdict(state) == {"soc": 0.5, "doubt": 0.1, "label": "a"}


def test_the_released_summary_of_use_agrees_with_a_usage_history():
    import numpy as np

    from estimation.c_rates import dwell_s, summarise_use
    from estimation.history.drive import Drive
    from estimation.history.summary import sources_of, summarise

    time_s = np.concatenate((np.arange(0, 300, 0.1), np.arange(300, 1201, 10), 1500 + np.arange(11)))
    c_rate = np.where(time_s < 300, -1.5, -0.3)
    history = summarise(sources_of([("log", "", Drive(time_s, c_rate))], 1.0), 1.0)
    assert summarise_use(c_rate, dwell_s(time_s)).items() <= history.items()
