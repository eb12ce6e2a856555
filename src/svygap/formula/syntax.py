"""From the text of an expression to its tree, and back."""

import ast
import copy
import re

from svygap.errors import SvygapError
from svygap.formula import notation
from svygap.formula.functions import FUNCTIONS

_TOKEN = re.compile(rf"{notation.QUOTED}|&&?|\|\|?|\n")
_REWRITTEN = {"&": " and ", "|": " or ", "\n": " "}


def name_of(node: ast.AST) -> str | None:
    """The name that a node spells, dots included, as in `age.grp` or `np.log`."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute) and (owner := name_of(node.value)):
        return f"{owner}.{node.attr}"
    return None


def call_parts(node: ast.Call) -> tuple[str, list[ast.expr]]:
    """The function's name and arguments; `np.log(x)` and `x.log()` both mean `log(x)`."""
    function = node.func
    if not isinstance(function, ast.Attribute) or name_of(function) in FUNCTIONS:
        return name_of(function) or ast.unparse(function), node.args
    from_module = (name_of(function.value) or "").split(".")[0] in ("np", "numpy", "pd", "contr")
    return function.attr, node.args if from_module else [function.value, *node.args]


def operands(node: ast.expr) -> list[ast.expr]:
    """What a node is computed from."""
    if isinstance(node, ast.Call):
        return [*call_parts(node)[1], *(word.value for word in node.keywords)]
    children = () if name_of(node) else ast.iter_child_nodes(node)
    return [child for child in children if isinstance(child, ast.expr)]


def source(node: ast.expr) -> str:
    """The text of a node."""
    node = copy.deepcopy(node)
    for name in (child for child in ast.walk(node) if isinstance(child, ast.Name)):
        name.id = notation.spelled(name.id)
    return ast.unparse(node)


def parsed(text: str) -> ast.expr:
    """The tree, in which a name may be any text."""
    quoted: dict[str, str] = {}

    def rewrite(match: re.Match[str]) -> str:
        if not match[0].startswith("`"):
            return _REWRITTEN.get(match[0][0], match[0])
        quoted[alias := f"_quoted_{len(quoted)}"] = match[0][1:-1]
        return f" {alias} "

    class Unquote(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            return ast.Name(quoted.get(node.id, node.id), ast.Load())

        def visit_Call(self, node: ast.Call) -> ast.AST:
            match node:
                case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):  # patsy's backticks
                    return ast.Name(name, ast.Load())
            return self.generic_visit(node)

    try:
        tree = ast.parse(_TOKEN.sub(rewrite, text).strip(), mode="eval").body
        return Unquote().visit(tree)  # type: ignore[no-any-return]
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise SvygapError(
            f"Cannot read the expression {text!r}. Compare with ==, put text in quotes and "
            "column names with spaces in `backticks`, and write other values out in full."
        ) from None
