"""The report's figures by name, for tests that look into them."""

from kalpha.export import misses
from kalpha.export.figures import from_above, slices, usual_point
from kalpha.maps import heldout


def figures_of(model):
    point = usual_point(model)
    found = from_above(model, point) if len(model.gp.inputs) > 1 else {}
    for axis, figure in zip(model.gp.inputs, slices(model, point), strict=True):
        found[f"slice {axis.signal}"] = figure
    held_out = heldout.of(model.learned, model.gp)
    if held_out.points:
        found["predicted"] = misses.against_predicted(held_out)
        if held_out.has_times:
            found["miss over time"] = misses.over_time(held_out)
        for series in held_out.series:
            found[f"miss over {series.signal}"] = misses.over_signal(held_out, series)
    return found
