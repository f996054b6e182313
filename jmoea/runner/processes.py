"""Sharing runs among the processes of `jax.distributed`. Run r belongs to process r mod count."""

import io

import jax
import numpy as np

from jmoea.results.dataset import Table
from jmoea.storage.sweeps import add_chunk, chunk_bytes


def own(rows: np.ndarray) -> np.ndarray:
    return rows[rows % jax.process_count() == jax.process_index()]


def exchange(table: Table) -> None:
    """Give every process the runs of all."""
    if jax.process_count() == 1:
        return
    from jax.experimental.multihost_utils import live_devices, process_allgather

    # A first collective gives up on the others after 30 s. This waits for as long as they live.
    with live_devices(jax.devices()):
        pass
    rows = own(np.flatnonzero(table.done))
    message = np.frombuffer(
        chunk_bytes(rows, {k: v[rows] for k, v in table.columns.items()}), np.uint8
    )
    # In two parts, as JAX's integers may have 32 bits.
    lengths = process_allgather(np.array(divmod(len(message), 2**20), np.int32)) @ np.array(
        [2**20, 1]
    )
    for other, length in zip(
        process_allgather(np.pad(message, (0, lengths.max() - len(message)))), lengths, strict=True
    ):
        add_chunk(table, io.BytesIO(other[:length].tobytes()))
