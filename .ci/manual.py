"""Hooks for MkDocs, which let the manual's pages stay plain Markdown.

They write the references for the commands and for Python from the code. They also copy into the
site each file outside docs/ that a page links to, such as a scenario file or a figure.
"""

import inspect
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from typer.main import get_command

import swsim
from swsim.cli import app

ROOT = Path(__file__).parents[1]
COPIES = "files/"  # the site's folder for files from outside docs/
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#]+")  # a relative link's path
CODE = re.compile(r"`[^`\n]+`")
LANGUAGES = {".yaml": "yaml", ".py": "python", ".R": "r"}  # these files are shown as pages


def on_files(files: Files, config: MkDocsConfig) -> Files:
    references = {"command-reference.md": _commands(), "python-reference.md": _python()}
    pages = [f"docs/{page.src_uri}" for page in files.documentation_pages()]
    for name, paragraphs in references.items():
        files.append(File.generated(config, name, content="\n\n".join(paragraphs)))
    while pages:
        page = pages.pop()
        for link in LINK.findall((ROOT / page).read_text(encoding="utf-8")):
            path = _target(page, link)
            # MkDocs itself reports a link to a file that does not exist.
            if (ROOT / path).exists() and _in_site(path) not in files.src_uris:
                files.append(File.generated(config, _in_site(path), content=_content(path)))
                if path.endswith(".md"):
                    pages.append(path)
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Return the page, with each link leading to its target's place in the site."""
    here = page.file.src_uri
    path = here.removeprefix(COPIES) if here.startswith(COPIES) else f"docs/{here}"
    if not (ROOT / path).is_file():  # a generated page has no such links
        return markdown
    if here.startswith(COPIES):
        page.meta["search"] = {"exclude": True}
    folder = posixpath.dirname(here) or "."
    # GitHub needs a bar escaped in a table's code, but MkDocs would show the backslash.
    markdown = CODE.sub(lambda code: code[0].replace(r"\|", "|"), markdown)
    return LINK.sub(
        lambda link: posixpath.relpath(_in_site(_target(path, link[0])), folder), markdown
    )


def _target(page: str, link: str) -> str:
    """Return the path in the repository to which a page's link leads."""
    path = posixpath.normpath(posixpath.join(posixpath.dirname(page), link))
    if (ROOT / path / "README.md").is_file():
        return f"{path}/README.md"
    return path


def _in_site(path: str) -> str:
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    if Path(path).suffix in LANGUAGES or (ROOT / path).is_dir():
        return f"{COPIES}{path}.md"
    return f"{COPIES}{path}"


def _content(path: str) -> str | bytes:
    source = ROOT / path
    if source.is_dir():
        names = "\n".join(f"- `{each.name}`" for each in sorted(source.iterdir()))
        return f"# {path}\n\nThis folder of the repository holds:\n\n{names}\n"
    if language := LANGUAGES.get(source.suffix):
        return f"# {path}\n\n```{language}\n{source.read_text(encoding='utf-8')}```\n"
    return source.read_bytes()


def _commands() -> Iterator[str]:
    yield "# Every command's options"
    yield "`swsim COMMAND --help` prints the same."
    for name, command in get_command(app).commands.items():
        description, _, example = command.help.partition("Example: ")
        yield f"## swsim {name}"
        yield description.strip()
        if example:
            yield f"```sh\n{example.strip()}\n```"
        groups: dict[str, list[str]] = {}
        for parameter in command.params:
            group = parameter.rich_help_panel or parameter.param_type_name.capitalize()
            groups.setdefault(group, []).append(_parameter_row(parameter))
        for group, rows in groups.items():
            yield "\n".join([f"| {group} | Meaning | Default |", "|---|---|---|", *rows])


def _parameter_row(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        usage = parameter.metavar or parameter.name.upper()
    else:
        usage = " ".join(filter(None, [parameter.opts[0], parameter.metavar]))
    default = getattr(parameter.default, "value", parameter.default)
    meaning = (parameter.help or "").replace("|", r"\|").replace("<", "&lt;")
    return f"| `{usage}` | {meaning} | {default or ''} |"


def _python() -> Iterator[str]:
    yield "# Every Python function and class"
    yield "`help(swsim.power)` and the like print the same."
    members = {name: getattr(swsim, name) for name in swsim.__all__ if name != "__version__"}
    for name in sorted(members, key=lambda name: inspect.isclass(members[name])):
        yield f"## swsim.{name}"
        if inspect.isfunction(members[name]):
            yield f"```python\n{_signature(name, members[name])}\n```"
        yield _as_markdown(inspect.getdoc(members[name]) or "")


def _signature(name: str, function: Any) -> str:
    """Return a function's call without its types, with a line for each parameter."""
    lines = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind == parameter.KEYWORD_ONLY and "*" not in lines:
            lines.append("*")
        lines.append(str(parameter.replace(annotation=parameter.empty)))
    return f"swsim.{name}(\n" + "".join(f"    {line},\n" for line in lines) + ")"


def _as_markdown(docstring: str) -> str:
    """Return a docstring in NumPy's style as Markdown, with its parameters as a definition list."""
    summary, *rest = re.split(r"(?m)^(\w+)\n-{3,}\n", docstring)
    parts = [summary]
    for heading, body in zip(rest[::2], rest[1::2], strict=True):
        if heading == "Examples":
            body = f"```pycon\n{body.strip()}\n```"
        else:
            body = re.sub(r"(?m)^(\S.*)\n    ", r"\n`\1`\n:   ", body)
        parts.append(f"**{heading}**\n\n{body}")
    return "\n\n".join(parts)
