"""Builds a job's noise tables, and reads the matrices that they stand for off the kernel."""

from dataclasses import dataclass

import numpy as np

from hpcspin import Job
from hpcspin.job import build_model
from hpcspin.kernels import mixing as kernel
from hpcspin.kernels.vector.lanes import LANES, REALS, vectors
from hpcspin.model import tiles
from hpcspin.scheme.decoupling import decouple
from hpcspin.scheme.layers import dissipative_layer, split_into_layers
from hpcspin.scheme.layout import Layout
from hpcspin.scheme.noise.blocks import coupling_matrix


@dataclass
class Method:
    """The part of `Settings` that the noise depends on."""

    tile: tuple | str
    paired: bool
    noise: str = "site"
    clusters: tuple = ()


def model_of(kind, size, periodic=True, coupling=None, **tables):
    lattice = {"kind": kind, "size": size, "periodic": periodic}
    couplings = [{"zz": 1.0, **(coupling or {})}]
    return build_model(
        Job.from_dict({"lattice": lattice, "couplings": couplings, "time": {"end": 1}, **tables})
    )


def crossing_couplings(model, tile):
    layout = Layout.of(tiles(model, tile), np.ones(model.n_sites, bool))
    matrices = []
    for layer in split_into_layers(model):
        kept = layout.crosses(layer.bonds)
        matrices.append(
            coupling_matrix(model.n_sites, layout.spin_of_site[layer.bonds[kept]], layer.strengths[kept])
        )
    return matrices, layout


def decoupled(model, tile=None, paired=False, noise="site", largest_factor=1.0):
    """Each layer's dense J between tiles, and the tables."""
    method = Method(tile or (1,) * len(model.lattice.size), paired, noise)
    matrices, layout = crossing_couplings(model, method.tile)
    tables = decouple(matrices, model, layout, method, dissipative_layer(model), largest_factor)
    return [matrix.toarray() for matrix in matrices], tables


def run_layer(mixing, work, layer=0):
    """With whatever `work` holds in place of the normals."""
    tasks = mixing.tasks[mixing.layers[layer]["first_task"] : mixing.layers[layer]["stop_task"]]
    kernel.run_tasks(tasks, mixing.rows, mixing.weights, work)


def component_rows(work, size):
    return work["re"][: kernel.ROWS_PER_COMPONENT * size].reshape(size, kernel.ROWS_PER_COMPONENT, LANES)


def matrices_of(mixing, work_rows, size, layer=0):
    """P, Q and the mean field's matrix, from unit vectors in place of the normals and the Weiss field."""
    normals, work = mixing.layers[layer]["normals"], vectors(work_rows, REALS)
    rows, first, images = component_rows(work, size), mixing.layers[layer]["first_normal"], []
    for start in range(0, max(normals, size), LANES):
        work["re"][first : first + normals] = np.eye(normals, LANES, -start)
        rows[:, kernel.WEISS] = np.eye(size, LANES, -start)
        run_layer(mixing, work, layer)
        images.append(rows.astype(float))
    image = np.concatenate(images, axis=2)
    return (
        image[:, kernel.POSITIVE_NOISE, :normals],
        image[:, kernel.NEGATIVE_NOISE, :normals],
        image[:, kernel.MEAN_FIELD, :size],
    )
