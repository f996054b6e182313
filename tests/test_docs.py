"""The Python examples in the docs run, each page's in order, and the links resolve."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jmoea
from jmoea import cli

ROOT = Path(__file__).parents[1]
PAGES = {
    page.relative_to(ROOT).as_posix(): page
    for pattern in ("*.md", "docs/**/*.md", "experiments/README.md")
    for page in sorted(ROOT.glob(pattern))
}
NOTEBOOKS = sorted(ROOT.glob("docs/notebooks/*.ipynb"))


def examples(name):
    return re.findall(r"^```python\n(.*?)^```", PAGES[name].read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("name", [name for name in PAGES if examples(name)])
def test_examples_run(name):
    namespace = {"__name__": "example"}
    for code in examples(name):
        exec(compile(code, name, "exec"), namespace)


@pytest.mark.parametrize("name", PAGES)
def test_links_resolve(name):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[name].read_text("utf-8"))
    assert [target for target in targets if not (PAGES[name].parent / target).exists()] == []


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda p: p.stem)
def test_notebooks_run(notebook):
    namespace = {"__name__": "notebook"}
    for cell in json.loads(notebook.read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), notebook.name, "exec"), namespace)


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda p: p.stem)
def test_notebooks_hold_their_output(notebook):
    cells = [
        c for c in json.loads(notebook.read_text("utf-8"))["cells"] if c["cell_type"] == "code"
    ]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert any("data" in output for cell in cells for output in cell["outputs"])


def test_one_file_and_one_line_register_the_manuals_algorithm():
    (module,) = (code for code in examples("docs/extending.md") if "class OneFifth(" in code)
    line = re.search(r"```py\n(.*\n)```", PAGES["docs/extending.md"].read_text("utf-8"))[1]
    package = Path(shutil.copytree(Path(jmoea.__file__).parent, "jmoea"))
    (package / "algorithms/dominance/one_fifth.py").write_text(module, "utf-8")
    registry = package / "algorithms/__init__.py"
    registry.write_text(registry.read_text("utf-8").replace("\n# isort: on", f"{line}# isort: on"))
    check = "from jmoea.algorithms import *; assert get(names()[-1]) is OneFifth"
    subprocess.run([sys.executable, "-c", check], check=True)
    assert len(module.splitlines()) < 100


def test_the_manuals_toml_file_makes_a_study():
    text = PAGES["docs/studies.md"].read_text("utf-8")
    Path("space.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.S)[1])
    for line in re.search(r"```sh\n(.*?)```", text, re.S)[1].splitlines()[:3]:
        assert cli.main(line.split()[1:]) == 0
    pending = jmoea.Study.open("lab.jmoea").pending
    assert len(pending) == 8 and (pending.dose * pending.days).max() <= 30


def test_one_version_is_stated_everywhere():
    stated = {
        "pyproject.toml": 'version = "{}"',
        "CITATION.cff": "version: {}",
        "CHANGELOG.md": "## {}",
    }
    for name, line in stated.items():
        assert line.format(jmoea.__version__) in (ROOT / name).read_text("utf-8").splitlines()
