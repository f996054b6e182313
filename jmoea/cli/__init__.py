"""The `jmoea` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence

import jax

import jmoea
from jmoea.cli import commands

__all__ = ["main"]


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
    add("--evaluations", "-e", type=float, default=25_000, help="budget per run (default 25000)")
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
    add("--x64", action="store_true", help="compute in float64")

    single = argparse.ArgumentParser(add_help=False)
    single.add_argument("problem", help="a built-in name, or file.py:name")
    single.add_argument("--algorithm", "-a", default="auto", help="default auto; see jmoea list")
    single.add_argument("--ref", metavar="A,B,...", help="the hypervolume's reference point")

    command("list", commands.list_names)
    add = command("run", commands.run, single, shared).add_argument
    add("--seed", type=int, default=0)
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
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(argv)
    try:
        with (
            warnings.catch_warnings(),
            jax.enable_x64(getattr(options, "x64", False) or jax.config.read("jax_enable_x64")),
        ):
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
            options.action(options)
    except (ValueError, OSError) as error:
        print(f"jmoea: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("jmoea: interrupted", file=sys.stderr)
        return 130
    return 0
