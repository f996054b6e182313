"""The modules in which earlier releases defined public names. Those import paths keep working."""

import importlib
import sys
import types

# Each old module, and the modules that now hold its contents. A package precedes its modules.
_MOVED = {
    "algorithms.hybrid.auto": ["algorithms.auto.scheduler"],
    "core.choice": ["problem.choice"],
    "core.loop": ["loop.metrics", "loop.evolve"],
    "core.metrics": ["loop.metrics"],
    "core.problem": ["core.problem_base", "problem.problem"],
    "core.result": ["results.result"],
    "core.space": ["problem.space"],
    "core.variables": ["problem.variables", "problem.choice"],
    "fused": ["loop.run"],
    "runner.run": ["loop.run"],
    "runner.storage": [],
    "runner.storage.results": ["storage.results"],
    "runner.storage.states": ["storage.states"],
}


def install() -> None:
    for old, sources in _MOVED.items():
        module = sys.modules[f"jmoea.{old}"] = types.ModuleType(f"jmoea.{old}")
        for source in sources:
            contents = vars(importlib.import_module(f"jmoea.{source}"))
            vars(module).update({k: v for k, v in contents.items() if not k.startswith("__")})
        parent, _, name = module.__name__.rpartition(".")
        setattr(sys.modules[parent], name, module)
