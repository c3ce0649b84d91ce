"""A map as a NumPy `.npz` file of plain arrays. Reading one runs no code."""

import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from rgpdkf.arrays import Array
from rgpdkf.prior import Axis, GridGP, MeanFunction

VERSION = 1

Map = TypeVar("Map")


def save(path: str | os.PathLike[str], gp: GridGP, weights: Array, weight_cov: Array) -> None:
    target = Path(path)
    arrays: dict[str, Any] = {
        "rgpdkf_map_version": VERSION,
        "lower": [float(axis.lower) for axis in gp.axes],
        "upper": [float(axis.upper) for axis in gp.axes],
        "points": [int(axis.points) for axis in gp.axes],
        "prior_std": float(gp.prior_std),
        "length_scale": np.array(gp.length_scale, dtype=np.float64),
        "residual_std": float(gp.residual_std),
        # Of a function, the values at the grid points: `load` knows it again by them.
        "prior_mean": gp._mean_at(gp.points) if callable(gp.prior_mean) else float(gp.prior_mean),
        "drift_std": float(gp.drift_std),
        "weights": weights,
        "weight_cov": weight_cov,
    }
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{target} cannot be written: there is no folder {target.parent}")
    draft = target.with_name(f".{uuid4().hex}.part")  # so that a failure spares an older file
    try:
        with draft.open("xb") as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def load(
    path: str | os.PathLike[str],
    prior_mean: MeanFunction | None,
    build: Callable[[GridGP, Array, Array], Map],
) -> Map:
    """`build` gets what `save` was given. What it refuses is reported with the file's name."""
    with Path(path).open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = {name: np.asarray(archive[name]) for name in archive}
            version = arrays["rgpdkf_map_version"].tolist()
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError):
            raise ValueError(f"{path} is not a file from GPMap.save, or it is damaged") from None
    if version != VERSION:
        raise ValueError(
            f"{path} is of version {version}, and this rgpdkf reads {VERSION}: upgrade"
        )
    try:
        return build(_prior(arrays, prior_mean), arrays["weights"], arrays["weight_cov"])
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it has no {error}") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from error


def _prior(arrays: Mapping[str, Any], function: MeanFunction | None) -> GridGP:
    stored = arrays["prior_mean"]
    if stored.ndim and function is None:
        raise ValueError("its prior mean is a function: give that as load(path, prior_mean=...)")
    if function is not None and not stored.ndim:
        raise ValueError(f"its prior mean is the constant {stored}: leave prior_mean out")
    bounds = [arrays[name].tolist() for name in ("lower", "upper", "points")]
    gp = GridGP(
        [Axis(*axis) for axis in zip(*bounds, strict=True)],
        prior_std=arrays["prior_std"].tolist(),
        length_scale=arrays["length_scale"].tolist(),
        residual_std=arrays["residual_std"].tolist(),
        prior_mean=stored.tolist() if function is None else function,
        drift_std=arrays["drift_std"].tolist(),
    )
    if not np.allclose(gp._mean_at(gp.points), stored, rtol=1e-9, atol=1e-9 * gp.prior_std):
        raise ValueError("prior_mean is not the function that the map was learned with")
    return gp
