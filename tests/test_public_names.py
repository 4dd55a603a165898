"""The public names and their signatures are frozen in public_names.txt.

After a deliberate change, rewrite it with `python -m tests.test_public_names`.
"""

import argparse
import dataclasses
import enum
import inspect
import re
import typing
from pathlib import Path

import pytest

import fusedlogit as fl
from fusedlogit._cli.arguments import build_parser

FROZEN = Path(__file__).with_name("public_names.txt")
PROTOCOLS = ("__add__", "__call__", "__getitem__", "__iter__", "__len__")


def signature(function):
    """Without annotations, which Python's releases print differently."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("fusedlogit")


def class_lines(name, kind):
    if issubclass(kind, enum.Enum):
        return [f"{name}.{member.name} = {member.value}" for member in kind]
    if issubclass(kind, Exception):
        return [f"{name}: {kind.__base__.__name__}"]
    # Results are made by the package, so their constructors are not public.
    is_result = hasattr(kind, "_repr_html_") and not hasattr(kind, "fit")
    is_made = is_result or issubclass(kind, tuple | fl.Solution)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    members = dict.fromkeys(field.name for field in fields)
    for base in filter(is_ours, reversed(kind.__mro__)):
        members |= {key: getattr(kind, key, None) for key in vars(base)}
    return [name + ("" if is_made else signature(kind.__init__))] + [
        f"{name}.{key}" + (signature(value) if inspect.isfunction(value) else "")
        for key, value in sorted(members.items())
        # scikit-learn adds a set_*_request method for each routed argument.
        if key in PROTOCOLS or not re.fullmatch(r"_.*|set_\w+_request", key)
    ]


def module_lines(module):
    for key in sorted(module.__all__):
        name, thing = f"{module.__name__}.{key}", getattr(module, key)
        if inspect.ismodule(thing):
            yield name
            yield from module_lines(thing)
        elif inspect.isclass(thing):
            yield from class_lines(name, thing)
        else:
            yield name + signature(thing)


def flag_lines(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from flag_lines(command)
        elif action.dest != "help":
            words = [parser.prog, *(action.option_strings or [action.dest.upper()])]
            if action.choices:
                words.append("{" + ",".join(action.choices) + "}")
            if action.default is not None:
                words.append(f"= {action.default!r}")
            yield " ".join(words)


def public_names():
    return [*module_lines(fl), *flag_lines(build_parser())]


def test_the_public_names_are_the_frozen_ones():
    assert public_names() == FROZEN.read_text(encoding="utf-8").splitlines()


def test_the_keywords_passed_on_are_those_of_fit():
    (options,) = typing.get_args(typing.get_type_hints(fl.path)["same"])
    of_fit = list(inspect.signature(fl.fit).parameters)[3:]
    assert list(options.__annotations__) == [*of_fit, "max_features"]


def test_every_public_name_is_in_the_reference():
    reference = (FROZEN.parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: fusedlogit\.(\w+)$", reference, re.M)) == sorted(fl.__all__)


def public_things():
    for thing in (getattr(fl, name) for name in fl.__all__):
        yield from [getattr(thing, name) for name in getattr(thing, "__all__", ())] or [thing]


def described(thing):
    """The names that a docstring, or that of a parent, lists as arguments or attributes."""
    text = "\n".join(inspect.getdoc(each) or "" for each in getattr(thing, "__mro__", [thing]))
    return set(re.findall(r"^    \**(\w+)(?: \(.*?\))?: ", text, re.M))


@pytest.mark.parametrize("thing", [*public_things()], ids=lambda thing: thing.__name__)
def test_every_public_name_describes_its_arguments_and_has_an_example(thing):
    assert is_ours(thing) and ">>> " in thing.__doc__
    assert inspect.isclass(thing) or "Returns:" in thing.__doc__
    if not (inspect.isclass(thing) and issubclass(thing, enum.Enum | Exception)):
        names = {name for name in inspect.signature(thing).parameters if name[0] != "_"}
        assert names - {"args", "kwargs"} <= described(thing)


if __name__ == "__main__":
    FROZEN.write_text("\n".join(public_names()) + "\n", encoding="utf-8")
