"""Renders templates with Python's Jinja, set up as `transformers` sets it up for chat.

Reads {"templates": [source], "variables": [object]} on stdin. Writes one list for each
template, which holds its text for each set of variables, or null where it raised.
"""

import json
import sys
from collections.abc import Callable
from datetime import datetime
from typing import Any, NoReturn

from jinja2 import Template, TemplateError, nodes
from jinja2.ext import Extension, loopcontrols
from jinja2.parser import Parser
from jinja2.sandbox import ImmutableSandboxedEnvironment


class GenerationBlock(Extension):
    """`{% generation %}` marks text for training, and renders its body as a call block."""

    tags = {"generation"}  # noqa: RUF012

    def parse(self, parser: Parser) -> nodes.Node:
        line = next(parser.stream).lineno
        body = parser.parse_statements(("name:endgeneration",), drop_needle=True)
        return nodes.CallBlock(self.call_method("body"), [], [], body, lineno=line)

    def body(self, caller: Callable[[], str]) -> str:
        return caller()


def tojson(
    value: object,
    ensure_ascii: bool = False,
    indent: int | str | None = None,
    separators: tuple[str, str] | None = None,
    sort_keys: bool = False,
) -> str:
    return json.dumps(
        value,
        ensure_ascii=ensure_ascii,
        indent=indent,
        separators=separators,
        sort_keys=sort_keys,
    )


def raise_exception(message: str) -> NoReturn:
    raise TemplateError(message)


def strftime_now(pattern: str) -> str:
    return datetime.now().astimezone().strftime(pattern)


def render(template: Template, variables: dict[str, Any]) -> str | None:
    try:
        return template.render(variables)
    except (RecursionError, TemplateError, TypeError, ValueError):
        return None


def main() -> None:
    environment = ImmutableSandboxedEnvironment(
        trim_blocks=True, lstrip_blocks=True, extensions=[GenerationBlock, loopcontrols]
    )
    environment.filters["tojson"] = tojson
    environment.globals.update(raise_exception=raise_exception, strftime_now=strftime_now)
    job = json.load(sys.stdin.buffer)
    templates = map(environment.from_string, job["templates"])
    texts = [[render(template, each) for each in job["variables"]] for template in templates]
    json.dump(texts, sys.stdout)


if __name__ == "__main__":
    main()
