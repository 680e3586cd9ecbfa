"""The documentation site. Tests that need its tools are slow ones, which have the `dev` group."""

import importlib
import re
import shutil
import sys
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
from support import ROOT, python, python_blocks, run_main

import sace

DOCS = ROOT / "docs"
EXAMPLES = sorted(path.stem for path in (ROOT / "examples").glob("*.toml"))
slow = pytest.mark.slow


@pytest.fixture
def extension(monkeypatch):
    """Imports one of the site's extensions, and forgets it afterwards."""
    monkeypatch.syspath_prepend(DOCS / "extensions")
    yield importlib.import_module
    for path in (DOCS / "extensions").glob("*.py"):
        sys.modules.pop(path.stem, None)


def build(source, output, status=0):
    return python("-m", "sphinx", "-W", "-q", source, output, status=status)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Each built page by its path. A build writes among its sources, so it gets a copy of them."""
    from bs4 import BeautifulSoup

    root = tmp_path_factory.mktemp("checkout")
    for folder in ("docs", "examples"):
        shutil.copytree(ROOT / folder, root / folder)
    for file in ("README.md", "CITATION.cff"):
        shutil.copy(ROOT / file, root)
    build(root / "docs", root / "site")
    paths = (root / "site").rglob("*.html")
    pages = {path: BeautifulSoup(path.read_text("utf-8"), "html.parser") for path in paths}
    return root / "site", pages


def test_every_example_has_a_small_picture():
    pictures = sorted((DOCS / "gallery").glob("*.png"))
    assert sorted(path.stem for path in pictures) == EXAMPLES
    assert sum(path.stat().st_size for path in pictures) < 1.5e6


@slow
def test_every_example_has_an_entry(extension):
    gallery = extension("gallery")
    assert sorted(example.name for example in gallery.read_examples()) == EXAMPLES
    assert gallery.MARKER in (DOCS / "examples.md").read_text("utf-8")


@slow
def test_an_entry_has_the_command_that_init_names(extension, tmp_path, capsys):
    for example in extension("gallery").read_examples():
        assert run_main("init", tmp_path / example.name, "--example", example.name) == 0
        assert f"Next: sace {example.study} " in capsys.readouterr().out


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    listed = set(re.findall(r"^\| \[.+?\]\(docs/(.+?)\)", readme, re.M))
    assert listed == {path.name for path in DOCS.glob("*.md")} - {"index.md"}


def test_the_citation_is_of_this_version():
    assert f"\nversion: {sace.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def parsed(restructured):
    from docutils.core import publish_doctree

    return publish_doctree(restructured, settings_overrides={"halt_level": 1})


@slow
@pytest.mark.parametrize(
    "text",
    [
        "The largest |u|, or |u/s|^(2q).",
        "2*x and *stars* and **more**, k_ and [1]_ and \\n",
        "A. A sentence that ends so::",
        ".. :no: field",
        'With {"l2": "integral(u*x)"}, "a"/"b" and --set time.end=1e5.',
    ],
)
def test_plain_text_comes_out_as_it_stands(extension, text):
    (paragraph,) = parsed(extension("plain_text").blocks(text)).children
    assert (paragraph.tagname, paragraph.astext()) == ("paragraph", text)


@slow
def test_any_heading_makes_a_section(extension):
    text = (
        "A summary.\n\n"
        "What to vary, and how:\n    low, high: The `ends`: both\n        of them.\n\n"
        "    **options: The rest.\n\n"
        "Returns:\n    A table. Its columns: two.\n\n"
        "- One\n  item.\n- Another."
    )
    tree = parsed(extension("plain_text").blocks(text))

    def texts(tag):
        return [node.astext() for node in tree.findall(lambda node: node.tagname == tag)]

    assert texts("rubric") == ["What to vary, and how", "Returns"]
    assert texts("term") == ["low, high", "**options"]
    assert texts("definition") == ["The ends: both of them.", "The rest."]
    assert texts("list_item") == ["One item.", "Another."]
    assert "A table. Its columns: two." in texts("paragraph")


@slow
def test_links_lead_somewhere_and_nothing_is_loaded_from_elsewhere(site):
    folder, pages = site
    anchors = {path: {tag["id"] for tag in page.select("[id]")} for path, page in pages.items()}
    for path, page in pages.items():
        for tag in page.select("[href], [src]"):
            address = urlsplit(tag.get("href", tag.get("src")))
            if address.scheme or address.netloc:
                assert tag.name == "a", (path, tag)
                continue
            target = (path.parent / unquote(address.path)).resolve() if address.path else path
            assert target.is_file() and target.is_relative_to(folder), (path, tag)
            assert not address.fragment or unquote(address.fragment) in anchors[target], (path, tag)
    for style in folder.rglob("*.css"):
        for address in re.findall(
            r"""url\(["']?(?!["']?data:)([^"')]+)""", style.read_text("utf-8")
        ):
            assert (style.parent / address).is_file(), (style, address)


@slow
def test_the_mathematics_is_typeset(site):
    folder, pages = site
    assert pages[folder / "method.html"].select("math[display=block] mfrac msqrt")
    for path, page in pages.items():
        texts = page.select_one("article, main, .content").find_all(string=True)
        prose = "".join(text for text in texts if not text.find_parent(["code", "pre", "script"]))
        assert not re.search(r"\$|\\[a-z]|``", prose), path


@slow
def test_an_unknown_command_in_a_formula_fails_the_build(tmp_path):
    settings = f"import sys\nsys.path.insert(0, {str(DOCS / 'extensions')!r})\n"
    settings += "extensions = ['mathml']\nhtml_math_renderer = 'mathml'\n"
    (tmp_path / "conf.py").write_text(settings)
    (tmp_path / "index.rst").write_text(r":math:`\tau + \tua`")
    _, messages = build(tmp_path, tmp_path / "site", status=1)
    assert r"cannot typeset \tua in" in messages


@slow
def test_the_reference_has_every_public_name(site):
    folder, pages = site
    entries = {
        tag["id"].removeprefix("sace."): tag.find_next_sibling("dd")
        for page in pages.values()
        for tag in page.select("dt.sig[id]")
    }
    members = ["Simulation.mean", "Passage.draw_paths", "ProblemFile.check", "Box.h"]
    assert {*sace.__all__, *members} <= set(entries)
    overview = pages[folder / "reference.html"].select("table.overview td:first-child a")
    assert sorted(link.get_text() for link in overview) == sorted(sace.__all__)
    # This section is put into the docstring on import.
    assert "Running" in [tag.get_text() for tag in entries["passage"].select(".rubric")]
    assert "The |u| that counts as a blow-up" in entries["passage"].get_text()


@slow
def test_the_gallery_offers_every_file(site):
    folder, pages = site
    assert len(pages[folder / "examples.html"].select(".card img")) == len(EXAMPLES)
    for name in EXAMPLES:
        page = pages[folder / f"gallery/{name}.html"]
        offered = folder / "gallery" / page.select_one("a.download")["href"]
        assert offered.read_bytes() == (ROOT / f"examples/{name}.toml").read_bytes()
        assert page.select_one("img.solution")["src"].endswith(f"/{name}.png")


def test_the_readmes_forms_take_the_step_that_sace_takes(tmp_path):
    import dolfinx
    from dolfinx.fem.petsc import LinearProblem

    epsilon, tau, noise = 0.5, 2**-6, sace.SineNoise(4, "k^-2")
    equation = sace.AllenCahn(epsilon, diffusion="2 + 0.8*u")
    problem = sace.Problem(sace.UnitInterval(64), equation, noise, boundary="neumann")
    saved = {"paths": 1, "arrays": sace.Arrays(noise=True), "output": tmp_path}
    result = sace.simulate(problem, "2*cos(pi*x)", step=tau, end=tau, samples=1, **saved)
    path = result.path()
    u = path.function(0)
    V, dW = u.function_space, dolfinx.fem.Function(u.function_space)
    with result.arrays() as data:
        dW.interpolate(lambda x: np.interp(x[0], data.x, data.W[0, -1]))

    names = {"V": V, "u": u, "dW": dW, "g": 2 + 0.8 * u, "tau": tau, "epsilon": epsilon}
    exec(python_blocks("README.md")[0], names)
    direct = {"ksp_type": "preonly", "pc_type": "lu"}
    solver = LinearProblem(
        names["a"], names["L"], petsc_options_prefix="readme_", petsc_options=direct
    )
    np.testing.assert_allclose(solver.solve().x.array, path.function(1).x.array, atol=1e-6)


@slow
def test_the_manuals_weak_form_runs_as_written(tmp_path):
    (tmp_path / "script.py").write_text(python_blocks("docs/extending.md")[1], "utf-8")
    out, messages = python("script.py", cwd=tmp_path, ranks=2)
    assert "sampling, the time step and the mesh" in out and "WARNING" not in messages
    assert (tmp_path / "radiating/paraview/sample_0.pvd").exists()
