"""What a student's copy of a chapter must lose, besides its solutions, to hold no answer."""

import ast
import base64

from .chapters import BuildError

# A chapter's claims test its solutions too, and so would give them away.
CLAIMS_HEADING = "## What this chapter claims"
OPENS_CLAIMS = "= Claims()"
OPENS_EXERCISE = "= Exercise("
_IMPORTS = "from ast import literal_eval\nfrom base64 import b64decode\n\n"


def sealed(source: str) -> str:
    """The cell that makes an exercise's check, with its expected answer encoded.

    The check runs on the student's machine and needs that answer. The encoding only keeps it from
    being seen by accident.
    """
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Exercise":
            expected = node.args[0]
            break
    text = ast.get_source_segment(source, expected) or ""
    try:
        value = ast.literal_eval(expected)
    except ValueError:
        raise BuildError(
            f"Write the expected answer {text} as plain numbers. Students' copies keep this cell, "
            "and code that computes the answer would show them how."
        ) from None
    code = base64.b64encode(repr(value).encode()).decode()
    before, call, arguments = source.partition(OPENS_EXERCISE)
    arguments = arguments.replace(text, f'literal_eval(b64decode("{code}").decode())', 1)
    return _IMPORTS + before + call + arguments
