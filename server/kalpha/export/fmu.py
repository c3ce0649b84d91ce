"""An FMU around the C export: FMI 2.0, for both Model Exchange and Co-Simulation."""

import hashlib
import io
import logging
import uuid
import zipfile
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from kalpha.export import compilers, source
from kalpha.export.about import distinct, facts, harmless, input_description
from kalpha.export.code import SELF_TEST_TOLERANCE, fill
from kalpha.maps.modelfile import ModelFile

log = logging.getLogger(__name__)

_OUTPUTS = {"kalpha": "The map's mean", "kalpha_std": "Its standard deviation"}
# In place of the time of day, so that the same map gives the same bytes.
_DATE = (1980, 1, 1, 0, 0, 0)
_ONLY_SOURCE = (
    "The FMU holds only source code, as there is no working C compiler where kalpha runs. Install "
    "gcc, or let the importing tool compile it, as `fmpy compile` does."
)


def render(model: ModelFile) -> bytes:
    map_code = source.render_c(model)
    guid = uuid.UUID(bytes=hashlib.sha256(map_code).digest()[:16])
    # It names the library and its functions, so two maps in one simulation need two.
    identifier = f"kalpha_{guid.hex[:8]}"
    wrapper = fill("fmu.c.in", identifier=identifier, guid=guid, tolerance=SELF_TEST_TOLERANCE)
    main = f"{identifier}.c"
    sources = {main: wrapper.encode(), "kalpha_map.c": map_code}

    files = {"modelDescription.xml": _description(model, identifier, guid, main)}
    files |= {f"sources/{name}": code for name, code in sources.items()}
    libraries = compilers.build_libraries(sources, main, define="KALPHA_NO_FMI_HEADERS")
    for target, library in libraries.items():
        files[f"binaries/{target.platform}/{identifier}{target.extension}"] = library
    if not libraries:
        log.warning(_ONLY_SOURCE)
    return _zipped(files)


def shortcoming(fmu: bytes) -> str:
    """What a user must know who takes it to a simulation, which mostly runs on Windows."""
    names = zipfile.ZipFile(io.BytesIO(fmu)).namelist()
    platforms = [name.split("/")[1] for name in names if name.startswith("binaries/")]
    if not platforms:
        return _ONLY_SOURCE
    if not any(platform.startswith("win") for platform in platforms):
        return (
            f"The FMU has a binary for {', '.join(platforms)}, and none for Windows. Install MinGW "
            "where kalpha runs, or let the importing tool compile it, as `fmpy compile` does."
        )
    return ""


def _description(model: ModelFile, identifier: str, guid: uuid.UUID, main: str) -> bytes:
    inputs = model.gp.inputs
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName="KalphaMap",
        guid=f"{{{guid}}}",
        description=" ".join(harmless(fact) for fact in facts(model)),
        generationTool="kalpha",
        variableNamingConvention="flat",
        numberOfEventIndicators="0",
    )
    for kind, capability in (
        ("ModelExchange", "completedIntegratorStepNotNeeded"),
        ("CoSimulation", "canHandleVariableCommunicationStepSize"),
    ):
        interface = SubElement(
            root,
            kind,
            {capability: "true"},
            modelIdentifier=identifier,
            canGetAndSetFMUstate="true",
        )
        SubElement(SubElement(interface, "SourceFiles"), "File", name=main)

    # By name only. With factors to SI, a tool would convert, and take a superheat in degC or a
    # speed in rpm for what it is not.
    units = [harmless(axis.unit) for axis in inputs]
    if any(units):
        definitions = SubElement(root, "UnitDefinitions")
        for unit in sorted(set(units) - {""}):
            SubElement(definitions, "Unit", name=unit)
    SubElement(SubElement(root, "LogCategories"), "Category", name="logAll")
    SubElement(root, "DefaultExperiment", startTime="0", stopTime="1")

    # Value references count from 0, the inputs first, as in fmu.c.in.
    variables = SubElement(root, "ModelVariables")
    names = distinct([_printable(axis.signal) for axis in inputs], _OUTPUTS)
    for name, axis, unit in zip(names, inputs, units, strict=True):
        real = _add_real(variables, name, "input", input_description(axis))
        real.set("start", repr(sum(axis.range) / 2))
        if unit:
            real.set("unit", unit)
    for name, description in _OUTPUTS.items():
        _add_real(variables, name, "output", description)

    # Indices count from 1. Each output depends on every input, with no delay.
    structure = SubElement(root, "ModelStructure")
    dependencies = " ".join(str(index) for index in range(1, len(inputs) + 1))
    for section in ("Outputs", "InitialUnknowns"):
        unknowns = SubElement(structure, section)
        for index in range(len(inputs) + 1, len(variables) + 1):
            SubElement(unknowns, "Unknown", index=str(index), dependencies=dependencies)
    indent(root)
    return bytes(tostring(root, encoding="UTF-8", xml_declaration=True)) + b"\n"


def _add_real(variables: Element, name: str, causality: str, description: str) -> Element:
    variable = SubElement(
        variables,
        "ScalarVariable",
        name=name,
        valueReference=str(len(variables)),
        description=description,
        causality=causality,
        variability="continuous",
    )
    return SubElement(variable, "Real")


def _printable(signal: str) -> str:
    """A variable's name may hold any other character."""
    return "".join(letter if letter.isprintable() else "_" for letter in signal) or "_"


def _zipped(files: dict[str, bytes]) -> bytes:
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name, _DATE)
            entry.external_attr = 0o100644 << 16  # a regular file that anyone may read
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return out.getvalue()
