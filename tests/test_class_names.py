"""A reader who searches for a class's name finds one thing."""

import ast
from collections import defaultdict
from pathlib import Path

import fusedlogit


def test_no_class_shares_its_name_with_another_class_or_alias():
    places, classes = defaultdict(list), set()
    for file in Path(fusedlogit.__file__).parent.rglob("*.py"):
        for node in ast.parse(file.read_text(encoding="utf-8")).body:
            match node:
                case ast.ClassDef(name=name) if not name.startswith("_"):
                    classes.add(name)
                    places[name].append(file.name)
                case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(ast.Name(id=name)):
                    places[name].append(file.name)
    assert len(classes) > 100
    assert {name: places[name] for name in classes if len(places[name]) > 1} == {}
