"""The manual against the product. Its longer examples run with the commands and the studies."""

import doctest
import re
from pathlib import Path

import pytest

import muq
from docs import make_api

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "config/README.md"])


def test_the_api_reference_is_current_and_whole():
    page = make_api.PAGE.read_text()
    assert page == make_api.page(), "Run python docs/make_api.py"
    assert not [name for name in muq.__all__ if not re.search(rf"## {name}\n|`{name}`", page)]


def test_the_examples_of_the_api_reference_hold():
    text = "\n".join(re.findall(r"(?s)```pycon\n(.*?)```", make_api.PAGE.read_text()))
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, "", "", 0))
    assert outcome.attempted > 10 and not outcome.failed


def test_the_readme_s_example_runs(capsys):
    (example,) = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text())
    exec(example, {})
    assert re.search(r"Temp +1\.000", capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        text = (page.parent / path if path else page).read_text()
        titles = re.findall(r"(?m)^#+ (.*)", text)
        anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
        assert not anchor or anchor in anchors, f"{path}#{anchor}"


@pytest.mark.filterwarnings("ignore::RuntimeWarning:arviz")  # of a probability that is always 1
def test_the_examples_of_later_use_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = (
        re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/later-use.md").read_text()),
        {},
    )
    exec("\n".join(blocks), names)
    assert names["muq"].pool(names["fits"])["p_value"]["Temp"] < 1e-6
    assert len(muq.read_table("imputations.dta")) == 21 * 153
