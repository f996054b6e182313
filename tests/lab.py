"""A study that the tests share, so that its programs are compiled once."""

import pandas as pd

import jmoea
from jmoea.variables import Choice, Integer, Real

SPACE = {"dose": Real(0, 10), "days": Integer(1, 5), "salt": Choice(["NaCl", "=KCl", "007"])}
ROLES = {"minimize": ["cost"], "maximize": ["yield"], "limits": {"purity": (0.5, None)}}


def study(path=None, **changes):
    return jmoea.Study(**{"space": SPACE, **ROLES, "path": path} | changes)


def measure(design):
    """The front has one day and "NaCl", and doses up to 5."""
    dose, waste = design["dose"], (design["days"] - 1) / 4 + (design["salt"] != "NaCl")
    return {"cost": dose + 2 * waste, "yield": dose * (20 - dose), "purity": 1 - dose / 10}


def filled(table):
    return pd.DataFrame([row | measure(row) for row in table.to_dict("records")])


def run(dose, days=1, salt="NaCl"):
    design = {"dose": dose, "days": days, "salt": salt}
    return design | measure(design)


def take_turns(path):
    for _ in range(3):
        own = jmoea.Study.open(path)
        own.tell(filled(own.ask(1)).assign(error="spilt"))
