"""Notebooks as pages: nothing to fetch, formulas drawn, names kept as text, and no dead links."""

import nbformat
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from cppval import shipped
from cppval.notebook_tools.pages import plain, write_page


@pytest.fixture
def page(tmp_path):
    def written(*cells, **options):
        cells = [new_markdown_cell(cell) if isinstance(cell, str) else cell for cell in cells]
        write_page(new_notebook(cells=cells), tmp_path / "page.html", **options)
        return BeautifulSoup((tmp_path / "page.html").read_text(encoding="utf-8"), "html.parser")

    return written


@pytest.mark.parametrize("path", sorted(shipped.NOTEBOOKS.glob("[a-z]*/*.ipynb")), ids=lambda path: path.stem)
def test_our_notebooks_need_no_network_and_every_formula_is_drawn(page, path):
    found = page(*nbformat.read(path, 4).cells, code=False)
    assert not found.select("script, link, iframe, .math-core-error") and "url(" not in found.style.text
    assert all(tag["src"].startswith("data:") for tag in found.select("[src]"))
    assert found.title.text == found.h1.text.strip()


def test_formulas_become_mathml_and_a_bad_one_stays_readable(page):
    found = page(r"If $a<b$, then" "\n\n" r"$$\sum_a z_a = 1 \tag{2}$$" "\n\n" r"$\nonsense{x}$ and `$5 or $6`")
    inline, block = found.select("math")
    assert inline.text == "a<b" and block["display"] == "block" and "(2)" in block.text
    assert found.select_one(".math-core-error").text == r"\nonsense{x}" and "$5 or $6" in found.text


def test_without_code_the_outputs_remain(page):
    outputs = [
        new_output("stream", name="stdout", text="1 < 2"),
        new_output("stream", name="stderr", text="a warning"),
        new_output("display_data", {"text/markdown": "It is **17.69**.", "text/plain": "<Markdown>"}),
        new_output("display_data", {"image/png": "AAAA\n", "text/plain": "<Figure>"}),
        new_output("error", ename="E", evalue="", traceback=["\x1b[31mIt failed\x1b[0m"]),
    ]
    cell = new_code_cell("secret = 1", outputs=outputs)
    bare = page(cell, code=False)
    whole = page(cell)
    assert bare.body.text.split() == ["1", "<", "2", "It", "is", "17.69.", "It", "failed"]
    assert bare.strong.text == "17.69" and bare.img["src"] == "data:image/png;base64,AAAA"
    assert "secret = 1" in whole.text and "a warning" in whole.text


def test_hidden_code_and_cells_for_the_notebook_stay_out(page):
    picture = new_output("display_data", {"image/png": "AAAA"}, metadata={"alt": 'The "best" plan'})
    hidden = new_code_cell("secret", outputs=[picture], metadata={"jupyter": {"source_hidden": True}})
    found = page(hidden, new_markdown_cell("secret", metadata={"tags": ["notebook-only"]}), title="A <b>")
    assert "secret" not in str(found) and found.img["alt"] == 'The "best" plan' and found.title.text == "A <b>"


def test_links_lead_only_to_what_the_reader_has(page):
    found = page("[a](a.ipynb#Top) [b](b.ipynb) [c](../c.md) [d](https://example.org/d.ipynb)", beside=["a.html"])
    assert [link["href"] for link in found.select("a")] == ["a.html#Top", "https://example.org/d.ipynb"]
    assert found.p.text == "a b c d"


@pytest.mark.parametrize("name", ["<b>R&D</b> &amp;", "$5 or $6", "a_b_ *c* `d` ~~e~~", "[x](y) | #1", r"\(x\)"])
def test_a_plain_name_stays_text(page, name):
    found = page(f"# {plain(name)}\n\nBuild {plain(name)}\n\n| a |\n| - |\n| {plain(name)} |")
    assert found.title.text == found.td.text == name and found.p.text == f"Build {name}"


def drawn(found):
    """The text of each formula that shows anything, given that all were understood."""
    assert not found.select(".math-core-error, tex-formula") and "\\" not in found.body.text
    return [formula.text for formula in found.select("math") if formula.text]


def test_equations_are_numbered_through_the_page_and_references_find_them(page):
    found = page(
        r"See $\eqref{last}$, \eqref{first} and (\ref{own}).",
        r"\begin{equation} a \label{first} \end{equation}",
        r"$$b \tag{A.1} \label{own}$$",
        r"$$\begin{align} c &= 1 \\ d &= 2 \nonumber \\ e &= 3 \tag{*} \end{align}$$",
        new_code_cell(outputs=[new_output("display_data", {"text/markdown": r"$$f \label{last}$$"})]),
    )
    assert drawn(found) == ["(3)", "(1)", "A.1", "a(1)", "b(A.1)", "c=1(2)d=2e=3(*)", "f(3)"]
    assert all(found.find(id=link["href"][1:]) for link in found.select("math a"))
    assert drawn(page(r"\begin{equation} a \end{equation}")) == ["a(1)"], "Each page counts from 1."


@pytest.mark.parametrize(
    ("definition", "use", "shown"),
    [
        (r"\newcommand{\E}{\mathbb{E}}", r"\E x", "𝔼x"),
        (r"\newcommand{\R}{Q}", r"\R", "Q"),
        (r"\newcommand{\E}{A} \newcommand*{\E}{B}", r"\E", "B"),
        (r"\renewcommand\pair[2]{(#1,#2)}", r"\pair{a}{b}", "(a,b)"),
        (r"\def\npv{\mathrm{NPV}}", r"\npv", "NPV"),
        (r"\DeclareMathOperator*{\best}{\mathrm{best}}", r"\best_x", "bestx"),
    ],
)
def test_a_command_holds_for_later_cells_and_not_for_other_pages(page, definition, use, shown):
    assert drawn(page(f"${definition}$", f"${use}$")) == [shown]
    assert page(r"$\E \pair \npv \best$").select(".math-core-error")


@pytest.mark.parametrize(
    ("tex", "shown"),
    [
        (r"\widetilde{W}", "W~"),
        (r"\begin{eqnarray} a &=& b \end{eqnarray}", "a=b(1)"),
        (r"\begin{eqnarray*} a &\le& b \end{eqnarray*}", "a≤b"),
        (r"\begin{equation} \begin{split} a &= b \\ &= c \end{split} \end{equation}", "a=b=c(1)"),
        (r"\begin{alignat*}{2} a &= b \end{alignat*}", "a=b"),
        (r"\begin{aligned} a &= b \end{aligned} \tag{4}", "a=b(4)"),
        (r"\require{cancel} \large \cancel{a} \mbox{b} \sum_{\substack{i \\ j}}", "ab∑ij"),
        (r"\text{if $x$, pay \$5}", "if\xa0x,\xa0pay\xa0$5"),
    ],
)
def test_what_jupyterlab_draws_is_drawn(page, tex, shown):
    assert drawn(page(f"$${tex}$$")) == [shown]


def test_formulas_are_drawn_in_headings_tables_and_blocks_of_html(page):
    found = page("# The $a<b$ case", "| $c$ |\n| - |\n| $d$ |", '<div title="$1 $2">\n$e > 0$ <code>$f$</code>\n</div>')
    assert drawn(found) == ["a<b", "c", "d", "e>0"] and "$f$" in found.text and found.div["title"] == "$1 $2"


@pytest.mark.parametrize(
    ("data", "shown"),
    [
        ({"text/latex": r"$\displaystyle x^2$"}, "x2"),
        ({"text/latex": r"For a < *b*, \(c\) costs \$5: \begin{align} d \end{align}"}, "For a < *b*, c costs $5: d(1)"),
        ({"application/json": {"a": 1}}, '{\n "a": 1\n}'),
        ({"application/javascript": "alert(1)"}, "This output needs a running notebook."),
        ({"image/gif": "AAAA"}, ""),
    ],
)
def test_an_output_never_shows_as_the_name_of_an_object(page, data, shown):
    output = new_output("display_data", data | {"text/plain": "<IPython.core.display.Thing object>"})
    assert page(new_code_cell(outputs=[output]), code=False).body.text.strip() == shown


@pytest.mark.parametrize(
    "markdown",
    [
        "![A tree](attachment:a%20tree.png)",
        "![A tree](<attachment:a tree.png>)",
        'See <img width=200 src="attachment:a tree.png">.',
        "<div>\n<IMG src='attachment:a%20tree.png'/>\n</div>",
    ],
)
def test_an_attached_picture_is_embedded(page, markdown):
    found = page(new_markdown_cell(markdown, attachments={"a tree.png": {"image/png": "AA\nAA"}}))
    assert found.img["src"] == "data:image/png;base64,AAAA"


def test_a_picture_beside_the_notebook_is_embedded_and_any_other_is_named(tmp_path):
    (tmp_path / "course").mkdir()
    for name in "course/near.png", "far.png":
        (tmp_path / name).write_bytes(b"\0\0\0")
    sources = ["near.png", "../far.png", "attachment:lost.png", "https://example.org/a.png"]
    cell = new_markdown_cell(" ".join(f"![]({source})" for source in sources))
    nbformat.write(new_notebook(cells=[cell]), tmp_path / "course" / "a.ipynb")
    write_page(tmp_path / "course" / "a.ipynb", tmp_path / "a.html")
    found = BeautifulSoup((tmp_path / "a.html").read_text(encoding="utf-8"), "html.parser")
    assert [picture["src"] for picture in found.select("img")] == ["data:image/png;base64,AAAA"]
    assert found.p.text.strip() == " ".join(f"[Picture not included: {source}]" for source in sources[1:])


def test_code_that_is_folded_by_a_tag_stays_out_and_the_formulas_have_their_styles(page):
    found = page(new_code_cell("secret", metadata={"tags": ["hide-input"]}))
    assert "secret" not in str(found) and "menclose" in found.style.text
