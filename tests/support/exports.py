"""Maps to export, and what every export of them must give."""

import shutil
import subprocess

import numpy as np

from kalpha.export import FORMATS
from kalpha.maps import coefficients
from kalpha.maps.learned import Learned, predict
from kalpha.maps.modelfile import ModelFile, Origin
from tests.support.rigs import demo_with, learned_model, rig_of
from tests.support.running import missing

HOSTILE = 'α */ *) (* // ??/\n=1+1,@x;"""\'\r#error\\\n'
HOSTILE += "</script><b>${x} $inputs coding: rot13 \x00\u2028\\"
WARNINGS = ["-O2", "-Wall", "-Wextra", "-Werror", "-pedantic"]


def labelled(inputs):
    """A learned map whose snapshot has texts that would break out of any comment."""
    origin = Origin(
        id=7, name=HOSTILE, note=HOSTILE, actor=HOSTILE, created_at="2026-01-31T14:05:00Z"
    )
    return learned_model(inputs).model_copy(update={"snapshot": origin})


def with_inputs(model, **values):
    """The model with another value of these keys for each input, such as `signal`."""
    inputs = [
        axis.replace(**{key: column[index] for key, column in values.items()})
        for index, axis in enumerate(model.gp.inputs)
    ]
    return model.model_copy(update={"gp": model.gp.replace(inputs=tuple(inputs))})


def unlearned():
    rig = rig_of(demo_with(2))
    return ModelFile.of("demo", rig, Learned.nothing(rig.gp))


def ill_conditioned():
    """A map on a long axis, with about the longest length scale that is accepted for it."""
    model = learned_model(1).model_dump(mode="json")
    points = 40
    model["gp"]["inputs"][0] |= {"range": [-3e5, 2e6], "points": points}
    model["gp"] |= {"length_scale": 2.4, "prior_mean": 1.4}
    weights = np.random.default_rng(0).normal(size=points)
    model["weights"] = {"mean": weights.tolist(), "covariance": (np.eye(points) / 100).tolist()}
    model["data"]["seconds"] = [1.0] * points
    del model["resume"]
    return ModelFile.model_validate(model)


MODELS = {
    "1 input": lambda: labelled(1),
    "2 inputs": lambda: labelled(2),
    "3 inputs": lambda: labelled(3),
    "4 inputs": lambda: labelled(4),
    "ill-conditioned": ill_conditioned,
}


def exported(name, model):
    return FORMATS[name].render(model)


def points_for(model, beyond=0.3, count=300):
    """Random points, up to this share of each range outside it."""
    lower, upper = np.array([axis.range for axis in model.gp.inputs]).T
    shares = np.random.default_rng(0).uniform(-beyond, 1 + beyond, (count, len(lower)))
    return lower + shares * (upper - lower)


def expected(model, points):
    """A row of mean and std for each point."""
    prediction = predict(model.map, points)
    return np.column_stack([prediction.mean, prediction.std])


def assert_agrees(results, wanted):
    np.testing.assert_allclose(results, wanted, rtol=0, atol=1e-9, equal_nan=False)


def compile_in(folder, compiler, *arguments):
    if not shutil.which(compiler):
        missing(compiler)
    subprocess.run([compiler, *WARNINGS, *arguments, "-lm"], cwd=folder, check=True)


def deployments():
    """Two maps of one grid: that which a controller holds, and that which it is sent."""
    return learned_model(2, 3000), learned_model(2, 6000)


def damaged_offers(version):
    """Each way in which the second of `deployments` can arrive wrong: (coefficients, checksum)."""
    old, new = (coefficients.pack(model.map) for model in deployments())
    whole, stale = coefficients.checksum(version, new), coefficients.checksum(version - 1, old)
    offers = {
        "stale checksum": (new, stale),
        "stale coefficients": (old, whole),
        "only the version is new": (old, stale),
        "checksum of the version before": (new, coefficients.checksum(version - 1, new)),
        "two swapped": ([*new[:-2], new[-1], new[-2]], whole),
        "never written": ([0.0] * len(new), 0.0),
    }
    for cut in range(len(new) - 19, len(new)):  # after each weight but the last
        offers[f"torn at {cut}"] = new[:cut] + old[cut:], whole
    for bad in (np.inf, -np.inf, np.nan, 1e308):
        offers[f"checksum {bad}"] = new, bad
        for place in range(len(new)):
            block = [*new[:place], bad, *new[place + 1 :]]
            offers[f"{bad} at {place}, stale checksum"] = block, stale
            offers[f"{bad} at {place}, own checksum"] = block, coefficients.checksum(version, block)
    return offers


def unfit_offers(version):
    """Finite and with the right checksum, but not a map of the grid of `deployments`."""
    new = coefficients.pack(deployments()[1].map)
    offers = {}
    for name, (place, value) in {
        "no length scale": (1, 0.0),
        "empty range": (2, new[3]),
        "other points of input 1": (4, 4.0),
        "singular factor": (7, 0.0),
        "other points of input 2": (22, 400.0),
    }.items():
        block = [*new[:place], value, *new[place + 1 :]]
        offers[name] = block, coefficients.checksum(version, block)
    return offers
