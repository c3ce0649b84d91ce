"""How to reach a rig's PLC."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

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


class RingConfig(Table):
    node: NodeText
    signals: Annotated[tuple[str, ...], Field(min_length=1)]
    read_interval: Annotated[float, Quantity("s", "100 ms")] = 0.1


class OpcUaConfig(Table):
    endpoint: Annotated[str, AfterValidator(check_endpoint)]
    counter: NodeText | None = None
    ring: RingConfig | None = None
    session_timeout: Annotated[float, Quantity("s", "10 s")] = 10.0
    security: Policy = "None"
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
        if self.security != "None" and not (self.server_certificate or self.server_ca):
            raise KeyMistake(
                "server_certificate",
                'is missing, so any server could pose as the PLC. Name a file such as "plc.der", '
                "which `kalpha check` helps to fetch; or name its issuer with server_ca",
            )
        if self.ring and self.counter:
            raise KeyMistake("counter", "is not used with a ring, which has its own. Remove it")
        if bool(self.client_certificate) != bool(self.client_key):
            raise KeyMistake("client_key", "goes with client_certificate. Give both or neither")
        if bool(self.username) != bool(self.password_env) + bool(self.password_file):
            raise KeyMistake("username", "goes with one of password_env and password_file")
        if self.username and self.security == "None" and not self.allow_unencrypted_password:
            raise KeyMistake(
                "security",
                'a password needs an encrypted link. Set security = "Basic256Sha256", or accept '
                "the risk with allow_unencrypted_password = true",
            )
        return self
