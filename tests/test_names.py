import ast
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_no_name_stands_for_two_classes():
    homes = defaultdict(list)
    for package in ("veilcast", "service", "workers"):
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.parse(path.read_text("utf-8")).body:
                if isinstance(node, ast.ClassDef):
                    homes[node.name].append(str(path.relative_to(ROOT)))
    assert homes["Network"] == [str(Path("veilcast/model/network.py"))]
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
