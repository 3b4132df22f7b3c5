"""The small faults that can be put into a source file, each a change to one node of its tree."""

import ast
import copy
from collections.abc import Iterator
from dataclasses import dataclass

_SWAPS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.FloorDiv,
    ast.FloorDiv: ast.Mult,
    ast.Div: ast.Mult,
    ast.Mod: ast.FloorDiv,
    ast.Pow: ast.Mult,
    ast.And: ast.Or,
    ast.Or: ast.And,
    ast.Lt: ast.LtE,
    ast.LtE: ast.Lt,
    ast.Gt: ast.GtE,
    ast.GtE: ast.Gt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
    ast.Is: ast.IsNot,
    ast.IsNot: ast.Is,
    ast.In: ast.NotIn,
    ast.NotIn: ast.In,
}
_OPPOSITES = {"min": "max", "max": "min", "any": "all", "all": "any"}
# Types, decorators and the wording of messages decide no amount and no finding.
_IGNORED_FIELDS = ("annotation", "returns", "decorator_list", "exc")


@dataclass(frozen=True)
class Mutant:
    """`node` counts the file's nodes as `ast.walk` meets them. `statement` is a first line."""

    path: str
    node: int
    statement: int
    line: int
    old: str
    new: str
    named: str | None = None

    def __str__(self) -> str:
        old, new = (" ".join(text.split())[:110] for text in (self.old, self.new))
        return f"{self.path}:{self.line}: {old}  ->  {new}"

    def applied_to(self, tree: ast.Module) -> ast.Module:
        target = list(ast.walk(tree))[self.node]
        [parsed] = ast.parse(self.new if isinstance(target, ast.stmt) else f"({self.new})").body
        changed = parsed if isinstance(target, ast.stmt) else parsed.value

        class Swap(ast.NodeTransformer):
            def visit(self, node: ast.AST) -> ast.AST:
                return changed if node is target else self.generic_visit(node)

        return Swap().visit(tree)


def mutants_of(path: str, source: str) -> Iterator[Mutant]:
    tree = ast.parse(source)
    numbers = {id(node): number for number, node in enumerate(ast.walk(tree))}
    for node, statement in _nodes(tree, 0):
        changes = [(node, new, None) for new in _changes(node)]
        if isinstance(node, ast.If):
            changes.append((node.test, "False", None))
        for old, new, named in (*changes, *_named_changes(node)):
            text = new if isinstance(new, str) else ast.unparse(new)
            yield Mutant(
                path, numbers[id(old)], statement, old.lineno, ast.unparse(old), text, named
            )


def _nodes(node: ast.AST, statement: int) -> Iterator[tuple[ast.AST, int]]:
    """Each node that may be changed, with the line of the statement that it runs in."""
    strictness = isinstance(node, ast.keyword) and node.arg == "strict"
    if strictness or isinstance(node, ast.JoinedStr):
        return
    statement = node.lineno if isinstance(node, ast.stmt) else statement
    yield node, statement
    for name, field in ast.iter_fields(node):
        for child in field if isinstance(field, list) else [field]:
            if isinstance(child, ast.AST) and name not in _IGNORED_FIELDS:
                yield from _nodes(child, statement)


def _changes(node: ast.AST) -> Iterator[ast.AST | str]:
    match node:
        case ast.BinOp(op=op) | ast.BoolOp(op=op) | ast.AugAssign(op=op) if type(op) in _SWAPS:
            yield _with(node, op=_SWAPS[type(op)]())
        case ast.Compare(ops=ops):
            for n, op in enumerate(ops):
                yield _with(node, ops=[*ops[:n], _SWAPS[type(op)](), *ops[n + 1 :]])
        case ast.UnaryOp(op=ast.Not() | ast.USub(), operand=operand):
            yield operand
        case ast.Constant(value=bool(value)):
            yield str(not value)
        case ast.Constant(value=int(value) | float(value)):
            yield str(value + 1)
        case ast.Call(func=ast.Name(id=name)) if name in _OPPOSITES:
            yield _with(node, func=ast.Name(_OPPOSITES[name]))
        case ast.Call(func=ast.Name(id="abs"), args=[value]):
            yield value
        case ast.Expr(value=ast.Call()) | ast.AugAssign() | ast.Continue() | ast.Break():
            yield "pass"
        case ast.Expr(value=ast.Yield() | ast.YieldFrom()):
            yield "yield from ()"


NAMED = (
    "check_balancing",
    "check_physics",
    "measured twice",
    "statements have the root",
    "CORRECTION_ROUNDS",
)


def _named_changes(node: ast.AST) -> Iterator[tuple[ast.AST, str, str]]:
    """The faults that every sample has, found by what they are and not by where."""
    match node:
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)) if name in NAMED:
            yield node, "[]", name
        case ast.If(test=test, body=[ast.Expr() as only]):
            yield from ((test, "False", n) for n in NAMED if " " in n and n in ast.unparse(only))
        case ast.Assign(targets=[ast.Name(id=name)], value=ast.Constant() as value) if (
            name in NAMED
        ):
            yield value, "3", name


def _with(node: ast.AST, **fields: object) -> ast.AST:
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed
