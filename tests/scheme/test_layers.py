import numpy as np
import pytest

from hpcspin import Job
from hpcspin.job import build_model
from hpcspin.scheme.layers import split_into_layers

TILTED = np.array([1, 2, -2]) / 3


@pytest.mark.parametrize(
    ("matrix", "power", "most_layers"),
    [
        (np.diag([0, 1.0, 0]), None, 1),
        (np.outer(TILTED, TILTED), 1.0, 1),
        (np.diag([1, 1, 0.5]), 3.0, 3),
        (np.eye(3) + np.outer(TILTED, TILTED), None, 3),
        (np.array([[0, 1.0, 0], [-1, 0, 0], [0, 0, 0]]), None, 2),
        (np.arange(1.0, 10).reshape(3, 3), None, 9),
        (np.arange(1.0, 10).reshape(3, 3), 1.0, 30),
    ],
)
def test_few_layers_add_up_to_the_couplings(matrix, power, most_layers):
    components = {a + b: matrix[i, j] for i, a in enumerate("xyz") for j, b in enumerate("xyz")}
    couplings = [components | ({"power": power} if power else {})]
    tables = {"lattice": {"kind": "chain", "size": [12]}, "couplings": couplings, "time": {"end": 1}}
    model = build_model(Job.from_dict(tables))
    layers, total = split_into_layers(model), np.zeros((12, 12, 3, 3))
    for layer in layers:
        assert (layer.axes[:, 2] > -1e-9).all()
        for (i, j), strength in zip(layer.bonds, layer.strengths, strict=True):
            total[i, j] += strength * np.outer(layer.axes[i], layer.axes[j])
    total[*model.bonds.T] -= model.couplings
    np.testing.assert_allclose(total, 0, atol=1e-12)
    assert len(layers) <= most_layers
