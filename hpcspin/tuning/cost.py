"""What a job will take in time and memory, estimated before anything large is allocated."""

from dataclasses import dataclass

import numpy as np

from hpcspin.job import Job
from hpcspin.kernels.vector.lanes import LANES
from hpcspin.model import Model, tiles
from hpcspin.sampling.bins import BinLayout
from hpcspin.scheme.layers import kick_order, split_into_layers
from hpcspin.scheme.settings import Settings
from hpcspin.scheme.timeline import pieces
from hpcspin.states.partners import block_size
from hpcspin.tuning.defaults import is_noiseless
from hpcspin.tuning.effort import kick_nanoseconds, output_nanoseconds, partner_nanoseconds

_INTERPRETER_BYTES = 65e6


@dataclass(frozen=True)
class Cost:
    core_seconds: float  # on one recent core; good to a factor of about two
    rank_bytes: float  # on every rank
    root_bytes: float  # on rank 0, besides
    file_bytes: float
    cure: str  # for the largest use of memory


def estimate_cost(job: Job, model: Model) -> Cost:
    """For a job with its defaults filled in."""
    settings, batch, n_sites = Settings.of(job), job.sampling.batch, model.n_sites
    spins = np.array([len(tile) for tile in tiles(model.lattice, settings.tile)])
    amplitudes, n_outputs = float((2.0**spins).sum()), len(settings.times)
    columns = BinLayout.of(job)
    bin_bytes, fewer = 8.0 * n_outputs * columns.width, "raise time.output_every or measure fewer observables"
    steps = pieces(settings.output_every, settings.step) * (n_outputs - 1)

    if is_noiseless(model, settings.tile, settings.scheme):
        flipping = (
            model.couplings[:, :2].any(axis=(1, 2)) | model.couplings[:, :, :2].any(axis=(1, 2))
        ).sum()
        entries = amplitudes * (1 + spins.max() + flipping / len(spins))
        uses = {"use a smaller method.tile": 70 * entries + 500 * amplitudes, fewer: 8 * bin_bytes}
        seconds = 1e-8 * (entries * steps + amplitudes * spins.max() * n_outputs)
        return Cost(
            seconds, _INTERPRETER_BYTES, sum(uses.values()), 3 * bin_bytes, max(uses, key=uses.__getitem__)
        )

    heun = settings.scheme == "heun"
    kicks = steps * (1 if heun else len(kick_order(len(split_into_layers(model)))))
    dense_terms = n_sites + 2 * len(model.bonds) / n_sites if len(model.bonds) > 20 * n_sites else 0
    per_kick = kick_nanoseconds(spins) * (2 if heun else 1) + 0.02 * n_sites * dense_terms
    passes = 1 + 4 * ("correlations" in job.observables.measure) + 2 * ("energy" in job.observables.measure)
    partners = settings.partners_by_output
    pairing = np.maximum(partners[partners > 1], LANES).sum() * partner_nanoseconds(spins)
    measuring = passes * (n_outputs * output_nanoseconds(spins) + pairing)
    seconds = job.sampling.batches * (1e-9 * batch * (2 * kicks * per_kick + measuring) + 2e-5 * n_outputs)

    n_bins = columns.shape(n_outputs)[0]
    tabulated = kicks if not model.field.is_constant else 2 * kicks / (n_outputs - 1)
    weiss_rows = kicks if settings.weiss == "iterated" else 0
    uses = {
        "use a smaller method.tile or sampling.batch": 8 * amplitudes * (2 * batch + 4 * LANES),
        "lower method.partners": 8.0
        * LANES
        * settings.partners
        * (4 * len(spins) + 3 * n_sites * ("energy" in job.observables.measure)),
        fewer: bin_bytes * (2 * n_bins + 3 * batch // block_size(batch, 1)) + 60.0 * batch * n_outputs,
        "shorten time.end or raise time.step": 12.0 * n_sites * (tabulated + weiss_rows),
        "use a smaller lattice": 24.0 * n_sites * dense_terms,
    }
    building = 400.0 * len(model.bonds) + 400.0 * n_sites * kicks / (n_outputs - 1)
    return Cost(
        core_seconds=seconds,
        rank_bytes=_INTERPRETER_BYTES + sum(uses.values()),
        root_bytes=_INTERPRETER_BYTES + building + 3 * n_bins * bin_bytes,
        file_bytes=(n_bins + 2) * bin_bytes,
        cure=max(uses, key=uses.__getitem__),
    )
