"""What a function's code does and which names it uses, read without running it."""

import dis
import sys
import types
from collections.abc import Callable, Iterator

# Each Python has its own bytecode.
DIALECT = sys.implementation.cache_tag

_PRINTING = ("print", "logging")
_JUMPS = getattr(dis, "hasjump", None) or dis.hasjrel
_PADDING = ("EXTENDED_ARG", "NOP", "NOT_TAKEN", "CACHE")
# A function that uses one of these names depends on more than the values that it holds.
_OUTSIDE = {"environ", "getenv", "subprocess", "system", "Popen", "check_output", "ctypes", "CDLL"}
_OUTSIDE |= {"urlopen", "requests", "socket", "connect", "eval", "exec", "globals", "import_module"}
_OUTSIDE |= {
    "read",
    "readline",
    "readlines",
    "load",
    "loadtxt",
    "loadmat",
    "genfromtxt",
    "fromfile",
}
_READING_PREFIXES, _WRITING_MODES = ("read_", "open_"), {"a", "w", "ab", "wb"}


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for value in code.co_consts:
        if isinstance(value, types.CodeType):
            yield from _nested(value)


def names(code: types.CodeType) -> set[str]:
    """The globals and attributes that it names."""
    return {name for own in _nested(code) for name in own.co_names}


def texts(code: types.CodeType) -> set[str]:
    return {value for own in _nested(code) for value in own.co_consts if isinstance(value, str)}


def imports(code: types.CodeType) -> set[str]:
    steps = (step for own in _nested(code) for step in dis.get_instructions(own))
    return {step.argval for step in steps if step.opname == "IMPORT_NAME"}


def reads_outside(code: types.CodeType) -> bool:
    """Whether it seems to read a file or the environment, or to call another program."""
    used = names(code)
    opens = "open" in used and not texts(code) & _WRITING_MODES
    return opens or any(name in _OUTSIDE or name.startswith(_READING_PREFIXES) for name in used)


def _span(step: dis.Instruction) -> tuple[tuple[int, int], tuple[int, int]]:
    line, end_line, column, end_column = (value or 0 for value in step.positions or [0] * 4)
    return (line, column), (end_line, end_column)


def _without_printing(code: types.CodeType) -> list[dis.Instruction]:
    steps = [step for step in dis.get_instructions(code) if step.opname not in _PADDING]
    starts = {_span(s)[0] for s in steps if s.opname == "LOAD_GLOBAL" and s.argval in _PRINTING}
    calls = [_span(s) for s in steps if s.opname.startswith("CALL") and _span(s)[0] in starts]

    def prints(step: dis.Instruction) -> bool:
        start, end = _span(step)
        return any(first <= start and end <= last and first < last for first, last in calls)

    return [step for step in steps if not prints(step)]


def operations(code: types.CodeType, constant: Callable[[object], object]) -> list[tuple]:
    """Its instructions, less comments, layout, local names, and calls that only print or log."""
    steps = _without_printing(code)
    offsets = [step.offset for step in steps]

    def operand(step: dis.Instruction) -> object:
        if step.opcode in _JUMPS:
            return sum(offset < step.argval for offset in offsets)
        if isinstance(step.argval, types.CodeType):
            return operations(step.argval, constant)
        if step.opcode in dis.hasconst:
            # Python 3.11 gives a call's keywords only as a place among the constants.
            return constant(code.co_consts[step.arg] if step.arg is not None else step.argval)
        return step.argval if step.opcode in dis.hasname else step.arg

    return [(step.opname.replace("_BORROW", ""), operand(step)) for step in steps]
