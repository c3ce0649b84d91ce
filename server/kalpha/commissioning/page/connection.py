"""From what a user says of a PLC's security and login to a link, and the files that go with it."""

from itertools import count
from pathlib import Path
from typing import NamedTuple, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from kalpha.config.messages import explain
from kalpha.config.opcua import OpcUaConfig, Policy
from kalpha.devices.opcua import failures
from kalpha.devices.opcua.endpoints import Endpoint
from kalpha.devices.opcua.session import Session
from kalpha.errors import KalphaError
from kalpha.files import write_bytes

Keys = dict[str, str | bool]
_MODES = ("None", "Sign", "SignAndEncrypt")


class Way(BaseModel):
    """One way into a server."""

    policy: str
    mode: str
    logins: list[str]
    sha1: str = ""
    sha256: str = ""


class Login(BaseModel):
    model_config = ConfigDict(extra="forbid")

    endpoint: str
    as_in_file: bool = False
    policy: str = "None"
    mode: str = "None"
    trust: str = ""
    """The SHA-256 fingerprint that the user has compared with the PLC's."""
    username: str = ""
    password: str = ""
    allow_unencrypted_password: bool = False


class Prepared(NamedTuple):
    config: OpcUaConfig
    """For now, with its files in a scratch folder."""
    keys: Keys
    """For the file."""
    files: dict[Path, bytes]
    """To be written with it."""


def link_of(keys: Keys, folder: Path) -> OpcUaConfig:
    try:
        return OpcUaConfig.model_validate(keys, context={"folder": folder})
    except ValidationError as error:
        raise explain("The PLC", error) from None


async def ways_into(endpoint: str, data_dir: Path) -> list[Way]:
    """Those that kalpha can use, the safest first."""
    ways = []
    for offered in await _offered(endpoint, data_dir):
        logins = [login for login in offered.logins if login in ("anonymous", "password")]
        way = Way(policy=offered.policy, mode=offered.mode, logins=logins)
        if offered.is_supported and logins:
            if offered.mode != "None":
                way.sha1, way.sha256 = offered.certificate().sha1, offered.certificate().sha256
            if way not in ways:
                ways.append(way)
    if not ways:
        raise KalphaError(
            f"{endpoint}: kalpha supports nothing that it offers. Allow Basic256Sha256 on the PLC, "
            "with a user or anonymously."
        )
    policies = get_args(Policy)
    return sorted(ways, key=lambda way: (-_MODES.index(way.mode), -policies.index(way.policy)))


async def prepare(login: Login, folder: Path, scratch: Path, data_dir: Path) -> Prepared:
    """`folder` is that of the configuration."""
    keys: Keys = {"endpoint": login.endpoint}
    files: dict[str, tuple[str, bytes]] = {}
    if login.mode != "None":
        keys["security"] = login.policy
        if login.mode == "Sign":
            keys["security_mode"] = "Sign"
        files["server_certificate"] = "plc.der", await _trusted(login, data_dir)
    if login.username:
        keys["username"] = login.username
        files["password_file"] = "plc-password.txt", f"{login.password}\n".encode()
        if login.allow_unencrypted_password:
            keys["allow_unencrypted_password"] = True
    kept = {}
    for key, (name, content) in files.items():
        path = free_name(folder / name, content)
        keys[key], kept[path] = path.name, content
        write_bytes(scratch / path.name, content, private=True)
    return Prepared(link_of(keys, scratch), keys, kept)


def free_name(path: Path, content: bytes | None = None) -> Path:
    """This name, or it with a number, at which nothing else would be lost."""
    names = (path.with_stem(f"{path.stem}-{n}") if n > 1 else path for n in count(1))
    return next(
        p
        for p in names
        if not p.exists() or (p.is_file() and content and p.read_bytes() == content)
    )


async def _trusted(login: Login, data_dir: Path) -> bytes:
    for offered in await _offered(login.endpoint, data_dir):
        if (offered.policy, offered.mode) == (login.policy, login.mode):
            if offered.certificate().sha256 == login.trust:
                return offered.certificate().der
            raise KalphaError(
                f"{login.endpoint}: its certificate has {offered.certificate().fingerprints}. "
                "Compare that with what the PLC's own tool shows, and confirm it."
            )
    raise KalphaError(f"{login.endpoint}: does not offer {login.policy} with {login.mode}.")


async def _offered(endpoint: str, data_dir: Path) -> list[Endpoint]:
    link = link_of({"endpoint": endpoint, "connect_timeout": "10 s"}, data_dir)
    try:
        return await Session(link, data_dir).discover()
    except failures.FAILURES as error:
        raise KalphaError(f"{endpoint}: {failures.explain(error)}") from None
