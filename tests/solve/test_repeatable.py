"""Python hashes names differently in each process. The model must not depend on that."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import networkx, pypsa
from pypsa_flexdemand.solve.compiled import build

mesh = networkx.relabel_nodes(networkx.gnm_random_graph(30, 70, seed=0), "bus {}".format)
n = pypsa.Network()
n.add("Bus", list(mesh))
n.add("Line", range(70), bus0=[a for a, _ in mesh.edges], bus1=[b for _, b in mesh.edges], x=1, s_nom=9)
n.add("Generator", list(mesh), bus=list(mesh), p_nom=5, marginal_cost=1)
matrix = build(n).problem.matrix
print(matrix.indices.tolist(), matrix.data.tolist())
"""


@pytest.mark.slow
def test_a_meshed_grid_gives_the_same_model_in_every_process():
    first, second = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first.startswith(b"[") and first == second
