"""What the site adds to pages that must also read well as plain Markdown."""

import html
import re
from pathlib import Path

import click
from latex2mathml.converter import convert
from mkdocs.structure.files import File

from veilcast.cli import main

ROOT = Path(__file__).parents[1]
OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files, config):
    """The files of the repository that pages link to, such as the examples."""
    linked = {path for page in (ROOT / "docs").glob("*.md") for path in OUTSIDE.findall(page.read_text("utf-8"))}
    for path in sorted(linked):
        files.append(File.generated(config, path, content=(ROOT / path).read_bytes()))


def _help_of_every_command():
    parent = click.Context(main, info_name="veilcast", terminal_width=100)
    for name in main.list_commands(parent):
        command = main.get_command(parent, name)
        yield f"## {name}\n\n```text\n{command.get_help(click.Context(command, parent, name))}\n```\n"


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "commands.md":
        markdown = "\n".join([markdown, *_help_of_every_command()])
    return OUTSIDE.sub(r"](\1)", markdown)


def on_page_content(content, **_):
    """Formulas become MathML, which browsers draw with no script."""

    def mathml(found):
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return FORMULA.sub(mathml, content)
