"""The manual's code runs, and prints what the manual says."""

import ast
import doctest
import inspect
import re
import runpy

import matplotlib.pyplot as plt
import pytest

import mrk_sklearn

from .tables import ROOT, two_lines

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def read(page):
    return page.read_text(encoding="utf-8")


def assert_examples_hold(text, name, names):
    examples = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert result.attempted and not result.failed


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch, close_figures):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [p for p in PAGES if ">>>" in read(p)], ids=lambda p: p.name)
def test_the_examples_of_a_page(page):
    assert_examples_hold(read(page), page.name, {})


@pytest.mark.parametrize(
    "name", ["LatentClassKaczmarzRegressor", "LatentClassGLMRegressor", "multi_kaczmarz"]
)
def test_the_examples_of_a_docstring(name):
    documented = getattr(mrk_sklearn, name)
    assert_examples_hold(documented.__doc__, name, {name: documented})


@pytest.mark.parametrize("name", [name for name in mrk_sklearn.__all__ if "Regressor" in name])
def test_help_explains_every_parameter_and_attribute(name):
    model = getattr(mrk_sklearn, name)(1)
    text = inspect.getdoc(type(model))
    for parameter, default in type(model)().get_params().items():
        kind = re.search(rf"^{parameter} : (.*)\n    \S", text, re.MULTILINE)[1]
        stated = kind.partition("default=")[2]
        assert (ast.literal_eval(stated) if stated else None) == default
    model.fit([[0], [1], [2], [3]], [1, 2, 2, 4])
    for attribute in (each for each in vars(model) if each.endswith("_")):
        assert re.search(rf"^(\w+, )?{attribute}(, \w+)? : ", text, re.MULTILINE)


def test_the_iris_example(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples" / "iris.py"))
    printed = capsys.readouterr().out
    assert printed.count("petal width =") == 3
    assert int(re.search(r"(\d+)% of the flowers", printed)[1]) >= 90
    assert plt.imread(tmp_path / "iris.png").std() > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_reference_names_everything_public():
    model = mrk_sklearn.LatentClassKaczmarzRegressor(random_state=0).fit(*two_lines()[:2])
    counts = mrk_sklearn.LatentClassGLMRegressor(1).fit([[0], [1], [2], [3]], [1, 2, 2, 4])
    ours = [cls for cls in type(model).__mro__ if cls.__module__.startswith("mrk_sklearn")]
    names = {*mrk_sklearn.__all__, *vars(model), *(name for cls in ours for name in vars(cls))}
    names |= set(vars(counts)) | set(inspect.signature(mrk_sklearn.multi_kaczmarz).parameters)
    public = {name for name in names if not name.startswith(("_", "set_"))}
    reference = read(ROOT / "docs" / "reference.md")
    assert {name for name in public if not re.search(rf"\b{name}\b", reference)} == set()
