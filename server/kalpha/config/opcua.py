"""How to reach a rig's PLC."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from kalpha.config.fields import BesideTheFile, Flag, KeyMistake, Quantity, Table

_GUID = r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"
_NODE = re.compile(rf"(ns=\d{{1,5}};|nsu=[^;]+;)?(i=\d{{1,10}}|s=.+|g={_GUID}|b=.+)")

Policy = Literal["None", "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"]
File = Annotated[Path, BesideTheFile]


def check_node(text: str) -> str:
    if not _NODE.fullmatch(text):
        raise ValueError(
            f'{text!r} is not a node id. Write it like "nsu=urn:plc;s=Speed" or "ns=3;i=1001"; '
            "`kalpha browse` lists a server's"
        )
    return text


def check_endpoint(url: str) -> str:
    if "@" in url:  # the text is not repeated, since it holds a password
        raise ValueError("must not hold a user or password. Use `username` and `password_env`")
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        parts = None
    if not parts or parts.scheme != "opc.tcp" or not parts.hostname:
        raise ValueError(f'{url!r} is not an OPC UA address. Write it like "opc.tcp://plc:4840"')
    return url if port else parts._replace(netloc=f"{parts.netloc.rstrip(':')}:4840").geturl()


NodeText = Annotated[str, AfterValidator(check_node)]


def _check_field(text: str) -> str:
    if "" in text.split("."):
        raise ValueError(f'{text!r} is not a field. Write it like "speed" or "inlet.pressure"')
    return text


class Place(Table):
    """Where a number is on a PLC: in a node, or in a part of the node's array or structure."""

    node: NodeText | None = None
    index: Annotated[int, Field(strict=True, ge=0)] | None = None
    field: Annotated[str, AfterValidator(_check_field)] | None = None

    @model_validator(mode="after")
    def _part_has_a_node(self) -> Self:
        if self.node is None and self.is_part:
            raise KeyMistake("node", "is missing, and `index` and `field` name a part of it")
        return self

    @property
    def is_part(self) -> bool:
        return self.index is not None or self.field is not None


class CounterConfig(Place):
    node: NodeText


def _node_alone(given: object) -> object:
    if isinstance(given, str):
        return {"node": check_node(given)}
    if not isinstance(given, dict | CounterConfig):
        raise ValueError('must be a node id in quotes, or a table like { node = "…", index = 0 }')
    return given


class RingConfig(Table):
    node: NodeText
    signals: Annotated[tuple[str, ...], Field(min_length=1)]
    read_interval: Annotated[float, Quantity("s", "100 ms")] = 0.1


class OpcUaConfig(Table):
    endpoint: Annotated[str, AfterValidator(check_endpoint)]
    counter: Annotated[CounterConfig, BeforeValidator(_node_alone)] | None = None
    mode: Literal["subscribe", "poll"] = "subscribe"
    poll_interval: Annotated[float, Quantity("s", "50 ms")] | None = None
    ring: RingConfig | None = None
    session_timeout: Annotated[float, Quantity("s", "10 s")] = 10.0
    connect_timeout: Annotated[float, Quantity("s", "30 s")] = 30.0
    request_timeout: Annotated[float, Quantity("s", "3 s")] = 3.0
    security: Policy = "None"
    security_mode: Literal["SignAndEncrypt", "Sign"] = "SignAndEncrypt"
    server_certificate: File | None = None
    server_ca: File | None = None
    client_certificate: File | None = None
    client_key: File | None = None
    username: str | None = None
    password_env: str | None = None
    password_file: File | None = None
    allow_unencrypted_password: Flag = False

    @model_validator(mode="after")
    def _security_is_complete(self) -> Self:
        if self.server_certificate and self.server_ca:
            raise KeyMistake("server_ca", "stands beside server_certificate. Keep one of them")
        for key in ("server_certificate", "server_ca", "client_certificate"):
            if self.security == "None" and getattr(self, key):
                raise KeyMistake(key, 'has no effect alone. Add security = "Basic256Sha256"')
        if self.security == "None" and self.security_mode == "Sign":
            raise KeyMistake(
                "security_mode", 'has no effect alone. Add security = "Basic256Sha256"'
            )
        if self.security != "None" and not (self.server_certificate or self.server_ca):
            raise KeyMistake(
                "server_certificate",
                'is missing, so any server could pose as the PLC. Name a file such as "plc.der", '
                "which `kalpha check` helps to fetch; or name its issuer with server_ca",
            )
        if self.ring and self.counter:
            raise KeyMistake("counter", "is not used with a ring, which has its own. Remove it")
        if self.ring and (self.mode == "poll" or self.poll_interval):
            key = "poll_interval" if self.poll_interval else "mode"
            raise KeyMistake(key, "is not used with a ring, which has read_interval. Remove it")
        if bool(self.client_certificate) != bool(self.client_key):
            raise KeyMistake("client_key", "goes with client_certificate. Give both or neither")
        passwords = [given for given in (self.password_env, self.password_file) if given]
        if len(passwords) != (1 if self.username else 0):
            raise KeyMistake("username", "goes with one of password_env and password_file")
        if self.username and self.security == "None" and not self.allow_unencrypted_password:
            raise KeyMistake(
                "security",
                'a password needs an encrypted link. Set security = "Basic256Sha256", or accept '
                "the risk with allow_unencrypted_password = true",
            )
        return self
