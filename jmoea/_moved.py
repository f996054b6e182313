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
    "local_search.hypervolume": ["local_search.newton"],
    "runner.run": ["loop.run"],
    "runner.storage": [],
    "runner.storage.results": ["storage.sweeps"],
    "runner.storage.states": ["storage.states"],
}


def install() -> None:
    for old, sources in _MOVED.items():
        module = sys.modules.setdefault(f"jmoea.{old}", types.ModuleType(f"jmoea.{old}"))
        for source in sources:
            for name, value in vars(importlib.import_module(f"jmoea.{source}")).items():
                if not name.startswith("_"):
                    vars(module).setdefault(name, value)
        parent, _, name = module.__name__.rpartition(".")
        setattr(sys.modules[parent], name, module)
