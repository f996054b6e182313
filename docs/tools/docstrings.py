"""Tell mkdocstrings what the source alone does not show: constructors and inherited settings."""

import dataclasses
import inspect
import re
import textwrap

import griffe

_ARGS = re.compile(r"^Args:\n((?:    .*\n?)+)", re.M)
_LINKS = {
    r"doi:(10\.\S*\w)": r"[doi:\1](https://doi.org/\1)",
    r"arXiv:(\d+\.\d+)": r"[arXiv:\1](https://arxiv.org/abs/\1)",
}


def _described_settings(kind):
    """Each setting's lines under "Args", from the nearest class that describes it."""
    found = {}
    for base in kind.__mro__:
        for block in _ARGS.findall(inspect.cleandoc(base.__doc__ or "")):
            for entry in re.findall(r"^    \S.*(?:\n     .*)*", block, re.M):
                found.setdefault(entry.split(":")[0].strip(), entry)
    taken = inspect.signature(kind).parameters
    return [entry for name, entry in found.items() if name.split(",")[0] in taken]


def _constructor(kind):
    def parameter(own):
        default = None if own.default is own.empty else repr(own.default)
        place = griffe.ParameterKind[own.kind.name.lower()]
        return griffe.Parameter(own.name, default=default, kind=place)

    parameters = map(parameter, inspect.signature(kind.__init__).parameters.values())
    return griffe.Function("__init__", parameters=griffe.Parameters(*parameters))


def _inherit_docstrings(cls, kind):
    """A method without a docstring gets no entry, even if the one that it overrides has one."""
    for name, member in cls.members.items():
        is_method = member.is_function or "property" in member.labels
        if is_method and not member.docstring and (text := inspect.getdoc(getattr(kind, name))):
            member.docstring = griffe.Docstring(text, parent=member)


def _as_markdown(text):
    def outside_code(line):
        if line.startswith("    "):
            # mkdocstrings would read the second of "lower, upper:" as a type.
            return re.sub(r"^    \w+(, \w+)+:", lambda m: m[0].replace(", ", ",\xa0"), line)
        for pattern, link in _LINKS.items():
            line = re.sub(pattern, link, line)
        return line

    text = "\n".join(map(outside_code, text.splitlines()))
    example = re.compile(r"^>>> .*(\n.+)*", re.M)
    return example.sub(lambda m: f"Examples:\n{textwrap.indent(m[0], '    ')}", text, count=1)


class Constructors(griffe.Extension):
    def on_class(self, *, cls, **_):
        if "." in cls.path.removeprefix(f"{cls.module.path}.") or not cls.docstring:
            return
        kind = griffe.dynamic_import(cls.path)
        if dataclasses.is_dataclass(kind):
            cls.set_member("__init__", _constructor(kind))
            if settings := _described_settings(kind):
                own = _ARGS.sub("", cls.docstring.value).rstrip()
                cls.docstring.value = "\n".join([own, "", "Args:", *settings])
        if cls.name == "FunctionProblem":
            _inherit_docstrings(cls, kind)

    def on_package(self, *, pkg, **_):
        def visit(node):
            if node.docstring:
                node.docstring.value = _as_markdown(node.docstring.value)
            for member in node.members.values():
                if not member.is_alias:
                    visit(member)

        visit(pkg)
