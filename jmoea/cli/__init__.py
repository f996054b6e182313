"""The `jmoea` command."""

import argparse
import contextlib
import re
import sys
import warnings
from collections.abc import Sequence

import jax

import jmoea
from jmoea.cli import benchmark, commands, study
from jmoea.cli.output import forgiving_streams
from jmoea.cli.score import score
from jmoea.runner.compiling import cache
from jmoea.runner.driving.monitor import NOTE

__all__ = ["main"]

_EVALUATIONS = 25_000
_EXACT = "never estimate a hypervolume, however long it takes"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="jmoea", description=jmoea.__doc__)
    parser.add_argument("--version", action="version", version=jmoea.__version__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(
        name: str, action: object, *parents: argparse.ArgumentParser
    ) -> argparse.ArgumentParser:
        added = subparsers.add_parser(
            name, help=action.__doc__, description=action.__doc__, parents=parents
        )
        added.set_defaults(action=action)
        return added

    shared = argparse.ArgumentParser(add_help=False)
    add = shared.add_argument
    add("--evaluations", "-e", type=float, help=f"budget per run (default {_EVALUATIONS})")
    add(
        "--option",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="of the problem: n_var=10",
    )
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="of the algorithm: pop_size=50",
    )
    add("--out", "-o", help="folder for the results (default: a new one in jmoea-results/)")
    add("--force", action="store_true", help="overwrite results in --out")
    add("--store", metavar="PATH", help="keep finished work here, and resume from it")
    add("--ignore-changes", action="store_true", help="resume although the function has changed")
    add("--x64", action="store_true", help="compute in float64")
    add("--exact", action="store_true", help=_EXACT)

    single = argparse.ArgumentParser(add_help=False)
    single.add_argument("problem", help="a built-in name, or file.py:name")
    single.add_argument("--algorithm", "-a", default="auto", help="default auto; see jmoea list")
    single.add_argument("--ref", metavar="A,B,...", help="the hypervolume's reference point")

    command("list", commands.list_names)
    add = command("run", commands.run, single, shared).add_argument
    add("--seed", type=int, default=0)
    add("--retry-failed", action="store_true", help="evaluate the failed designs in --store again")
    add("--seconds", type=float, help="stop after this long; the default budget is then unlimited")
    add("--patience", type=float, help="stop after this many evaluations without progress")
    add = command("sweep", commands.sweep, single, shared).add_argument
    add("--seeds", type=int, default=10, help="runs per grid point (default 10)")
    add(
        "--grid",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="CR=0.1,0.9 or F=0.1:0.9:5",
    )
    add = command("compare", commands.compare, shared).add_argument
    add("problems", nargs="+", help="built-in names, or file.py:name")
    add("--algorithms", "-a", required=True, metavar="A,B,...")
    add("--seeds", type=int, default=10, help="runs per algorithm and problem (default 10)")
    add("--stages", type=int, default=10, help="times to rank (default 10)")
    add("--schema", default="basic", help="basic, significance, or like pess-5")
    study.add_commands(subparsers.add_parser("study", help="Ask and tell through spreadsheets."))
    add = command("score", score).add_argument
    add("file", nargs="+", help="points as text, one per line; files share a reference point")
    add("--exact", action="store_true", help=_EXACT)
    add("--ref", metavar="A,B,...", help="the hypervolume's reference point")
    add("--front", help="the true front: a file, or a built-in problem")
    add("--option", action="append", default=[], metavar="KEY=VALUE", help="of that problem")
    add("--maximize", action="store_true")
    add("--columns", metavar="A,B,...", help="the objectives, by name or by position from 0")
    add("--index", action=argparse.BooleanOptionalAction, help="the first column is an index")
    add("--header", action=argparse.BooleanOptionalAction, help="the first row is a header")
    add("--decimal", choices=[".", ","])
    add = command("benchmark", benchmark.benchmark).add_argument
    add("--algorithms", "-a", default=benchmark.USUAL, metavar="A,B,...", help="or all")
    add("--evaluations", "-e", type=float, help=f"budget per run (default {_EVALUATIONS})")
    add("--seeds", type=int, default=64, help="runs per sweep (default 64); more suit a GPU")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="of every algorithm")
    add("--peers", action=argparse.BooleanOptionalAction, default=True)
    add("--x64", action="store_true", help="compute in float64")
    return parser


def _keep_compiled_programs() -> None:
    """Use JAX's persistent cache, unless the user has set one up."""
    if jax.config.jax_compilation_cache_dir is None and cache.is_usable("."):  # type: ignore[attr-defined]
        with contextlib.suppress(OSError, RuntimeError):
            folder = cache.home()
            cache.trim(folder, "jit_*-cache")
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def _with_values_attached(words: Sequence[str]) -> list[str]:
    """argparse takes `-14,1` and `-1e3` for flags, unless they follow an equals sign."""
    joined: list[str] = []
    for word in words:
        negative = re.match(r"-(\.?\d|inf\b)", word) and not re.fullmatch(r"-\d*\.?\d+", word)
        if negative and joined and re.fullmatch(r"--?[a-z][\w-]*", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


@forgiving_streams()
def main(argv: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(_with_values_attached(sys.argv[1:] if argv is None else argv))
    limits = [getattr(options, name, None) for name in ("evaluations", "seconds", "patience")]
    if all(limit is None for limit in limits):
        options.evaluations = _EVALUATIONS
    try:
        with (
            warnings.catch_warnings(),
            jax.enable_x64(getattr(options, "x64", False) or jax.config.read("jax_enable_x64")),
        ):
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
            # A program that calls main keeps its own settings, and a benchmark times the compile.
            if argv is None and options.action is not benchmark.benchmark:
                _keep_compiled_programs()
            options.action(options)
    except (ValueError, OSError, MemoryError) as error:
        notes = [note for note in getattr(error, "__notes__", []) if note != NOTE]
        causes = [str(error) or "out of memory", *notes]
        print(f"jmoea: error: {'. '.join(causes)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("jmoea: interrupted", file=sys.stderr)
        return 130
    return 0
