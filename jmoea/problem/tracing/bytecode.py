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
_READING_PREFIXES, _WRITING_MODES = ("read_", "open_"), ("a", "w", "ab", "wb")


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


def _span(step: dis.Instruction) -> tuple[tuple[int, int], tuple[int, int]]:
    line, end_line, column, end_column = (value or 0 for value in step.positions or [0] * 4)
    return (line, column), (end_line, end_column)


def _call_of(name: dis.Instruction, steps: list[dis.Instruction]) -> list[dis.Instruction]:
    """The instructions of the call that starts with this name, if one does."""
    start, least = _span(name)
    calls = (_span(step) for step in steps if step.opname.startswith("CALL"))
    if not (ends := [end for first, end in calls if first == start and end > least]):
        return []
    return [step for step in steps if start <= _span(step)[0] and _span(step)[1] <= min(ends)]


def _opens_to_read(code: types.CodeType) -> bool:
    steps = list(dis.get_instructions(code))
    return any(
        not any(part.argval in _WRITING_MODES for part in _call_of(step, steps))
        for step in steps
        if step.opcode in dis.hasname and step.argval == "open"
    )


def reads_outside(code: types.CodeType) -> bool:
    """Whether it seems to read a file or the environment, or to call another program."""
    used = names(code)
    if any(name in _OUTSIDE or name.startswith(_READING_PREFIXES) for name in used):
        return True
    return "open" in used and any(map(_opens_to_read, _nested(code)))


def _without_printing(code: types.CodeType) -> list[dis.Instruction]:
    steps = [step for step in dis.get_instructions(code) if step.opname not in _PADDING]
    printing = (step for step in steps if step.opname == "LOAD_GLOBAL" and step.argval in _PRINTING)
    left_out = {part.offset for name in printing for part in _call_of(name, steps)}
    return [step for step in steps if step.offset not in left_out]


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
