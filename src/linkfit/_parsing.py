"""Parse Python from any thread. In 3.11, two threads that parse at once raise SystemError."""

import ast
from threading import RLock

_ONE_AT_A_TIME = RLock()


def parsed_module(source: bytes) -> ast.Module:
    with _ONE_AT_A_TIME:
        return ast.parse(source)


def parsed_expression(text: str) -> ast.expr:
    with _ONE_AT_A_TIME:
        return ast.parse(text.strip(), mode="eval").body
