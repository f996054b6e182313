"""MkDocs hooks: pages from outside docs/, the notebooks, the API's slots, and maths as MathML."""

import html
import importlib
import inspect
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[2]
# Links are written for the repository, so that they also work on a code host.
OUTSIDE = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "CONTRIBUTING.md": "contributing.md",
    "experiments/README.md": "experiments.md",
}
# Each name has one entry. These have theirs in the other module that exports them.
ELSEWHERE = {"jmoea": {"Algorithm", "Population", "State"}}
# These classes get most of their methods and attributes from bases that have no entry.
WITH_INHERITED = {"jmoea.Problem"}


def on_files(files, config):
    for source, page in OUTSIDE.items():
        files.append(File.generated(config, page, abs_src_path=str(ROOT / source)))
    for notebook in [file for file in files if file.src_uri.endswith(".ipynb")]:
        folder, name = posixpath.split(notebook.src_uri)
        text, made = MarkdownExporter().from_filename(
            notebook.abs_src_path, {"unique_key": notebook.name}
        )
        # The theme styles only tables without a class.
        text = text.replace(' border="1" class="dataframe"', "")
        text += f'\n<a href="../{name}" download>Download this notebook</a>\n'
        files.append(File.generated(config, f"{folder}/{notebook.name}.md", content=text))
        for picture, content in made["outputs"].items():
            files.append(File.generated(config, f"{folder}/{picture}", content=content))


def _relinked(markdown, page):
    source = next((s for s, own in OUTSIDE.items() if own == page), f"docs/{page}")

    def link(match):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), match[1]))
        target = OUTSIDE.get(target, target.removeprefix("docs/")).replace(".ipynb", ".md")
        return f"]({posixpath.relpath(target, posixpath.dirname(page) or '.')}"

    return re.sub(r"\]\((?!https?:)([\w./-]+\.\w+)", link, markdown)


def _entries(match):
    """A module's public names, and then the private bases whose settings its classes inherit."""
    module = importlib.import_module(match[1])
    names = [name for name in module.__all__ if name not in ELSEWHERE.get(match[1], ())]
    items = {name: getattr(module, name) for name in sorted(names, key=str.casefold)}
    bases = {
        f"{base.__module__}.{base.__name__}"
        for item in filter(inspect.isclass, items.values())
        for base in item.__mro__
        if base.__module__.startswith(("jmoea.algorithms", "jmoea.local_search"))
        if base not in items.values()
    }

    def entry(path, options=""):
        options += ", inherited_members: true" * (path in WITH_INHERITED)
        return f"::: {path}\n    options: {{heading_level: 3{options}}}\n\n"

    text = f"## `{match[1]}`\n\n"
    text += "".join(entry(f"{match[1]}.{name}") for name, item in items.items() if callable(item))
    if bases:
        text += "## Shared parts\n\nThey are private, but what they say applies above.\n\n"
    return text + "".join(entry(path, ", members: false") for path in sorted(bases))


def on_page_markdown(markdown, page, **_):
    return re.sub(r"<!-- api: (\S+) -->", _entries, _relinked(markdown, page.file.src_uri))


def on_page_content(content, **_):
    def mathml(match):
        display = "block" if match[1] == "[" else "inline"
        return f'"arithmatex">{convert(html.unescape(match[2]), display=display)}<'

    content = re.sub(r'"arithmatex">\\([\[(])(.*?)\\[\])]<', mathml, content, flags=re.S)
    return re.sub(r"<td>(?=(<strong>)?[-\d][^<a-df-z]{0,40}</)", '<td class="figure">', content)
