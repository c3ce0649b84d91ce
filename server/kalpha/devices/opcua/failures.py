"""What can go wrong between us and a server, each with its cause and its way out."""

import socket
from enum import StrEnum
from pathlib import Path

from asyncua import ua

from kalpha.config.opcua import OpcUaConfig
from kalpha.devices.opcua.channel import NotOpcUa
from kalpha.errors import KalphaError

FAILURES = (OSError, ua.UaError, KalphaError)
TOO_LARGE = (
    "BadRequestTooLarge",
    "BadResponseTooLarge",
    "BadEncodingLimitsExceeded",
    "BadTcpMessageTooLarge",
)

_LOGIN = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")
_DISTRUST = ("BadSecurityChecksFailed", "BadCertificate")
_POLICY = ("BadSecurityPolicyRejected", "BadSecurityModeRejected", "BadSecurityModeInsufficient")


class Step(StrEnum):
    """Of the handshake, in order."""

    TCP = "the TCP connection"
    HELLO = "Hello"
    DISCOVERY = "GetEndpoints"
    CERTIFICATE = "the check of the certificates"
    CHANNEL = "OpenSecureChannel"
    SESSION = "CreateSession"
    LOGIN = "ActivateSession"


class HandshakeFailed(ConnectionError):
    def __init__(self, step: Step, message: str, *, refused: bool = False) -> None:
        super().__init__(message)
        self.step = step
        self.refused = refused
        """The server said no to our login or certificate, and would say so again."""


class NoAnswer(TimeoutError):
    """To one request of an active session."""

    def __init__(self, request: object, seconds: float) -> None:
        self.service = type(request).__name__.removesuffix("Request")
        super().__init__(
            f"the server did not answer {self.service} within {seconds:g} s. If the PLC is that "
            "slow, raise opcua.request_timeout; if not, the link was interrupted."
        )


def status_name(error: BaseException) -> str:
    return str(ua.StatusCode(error.code).name) if isinstance(error, ua.UaStatusCodeError) else ""


def printable(text: str) -> str:
    """For names and reasons that come from a server."""
    return "".join(c if c.isprintable() else "?" for c in text)


def explain(error: BaseException) -> str:
    return printable(_cause(error) + _servers_reason(error))


def _servers_reason(error: BaseException) -> str:
    return "".join(f' The server says: "{note}"' for note in getattr(error, "__notes__", ()))


def _cause(error: BaseException) -> str:
    name = status_name(error)
    if isinstance(error, KalphaError | HandshakeFailed | NoAnswer):
        return str(error)
    if isinstance(error, NotOpcUa):
        return f"{error}."
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there. Check that the PLC is on and its OPC UA server enabled."
    if isinstance(error, socket.gaierror | UnicodeError):
        return "the host name is unknown. Check opcua.endpoint."
    if isinstance(error, TimeoutError):
        return "the server does not answer. Check the cable, the address and the firewall."
    if isinstance(error, OSError):
        return f"the connection broke ({error.strerror or error})."
    if name == "BadTooManySessions":
        return "the server has no session free. Close another client, or wait for one to expire."
    if name in TOO_LARGE:
        return f"a message is larger than the server allows ({name}). Raise its limit on the PLC."
    if name == "BadDecodingError" or not isinstance(error, ua.UaError):
        return f"the server and kalpha do not understand each other ({name or repr(error)})."
    return f"the server answered {name or error}."


def at_step(
    step: Step, error: Exception, config: OpcUaConfig, ours: Path | None
) -> HandshakeFailed:
    """The failure of a handshake. `ours` is the certificate that we presented."""
    name = status_name(error)
    closed = isinstance(error, ConnectionError) and not isinstance(error, NotOpcUa)
    securing = step in (Step.CHANNEL, Step.SESSION, Step.LOGIN)
    trust = f"Add {ours} to the PLC's trusted clients, and check the PLC's clock."
    distrusted = bool(ours and securing and name.startswith(_DISTRUST))
    refused = name in _LOGIN or distrusted
    if name in _LOGIN and config.username:
        message = (
            f"the server refused user {config.username!r} ({name}). Check the user name, "
            "the password, and the user's rights on the PLC."
        )
    elif name in _LOGIN:
        message = f"the server refused anonymous access ({name}). Set opcua.username."
    elif distrusted:
        message = f"the server refused our certificate ({name}). {trust}"
    elif isinstance(error, TimeoutError) and step != Step.TCP:
        message = (
            f"the server accepts the connection, but did not answer {step} within "
            f"{config.connect_timeout:g} s. If the PLC is that slow, raise opcua.connect_timeout."
        )
    elif ours and closed and step == Step.CHANNEL:
        message = (
            f"the connection broke at {step}. If it keeps doing so, the server may not know our "
            f"certificate. {trust}"
        )
    elif config.security == "None" and securing and name.startswith("BadSecurity"):
        message = 'the server demands encryption. Set opcua.security, as in "Basic256Sha256".'
    elif config.security == "None" and closed and step == Step.CHANNEL:
        message = (
            f"the connection broke at {step}. A server that demands encryption may do that: set "
            'opcua.security, as in "Basic256Sha256".'
        )
    elif step == Step.DISCOVERY and (closed or name):
        message = (
            f"the server does not show its certificate on an open channel ({name or error}). "
            "Export it with the PLC's tool, and name that file in opcua.server_certificate."
        )
    elif name in _POLICY:
        message = (
            f"the server does not allow {config.security} with {config.security_mode} ({name}). "
            "Change opcua.security or the PLC."
        )
    elif step == Step.LOGIN and name == "BadSessionIdInvalid":
        message = "the session expired during the handshake. Raise opcua.session_timeout."
    elif name == "BadTcpEndpointUrlInvalid":
        message = "the server does not know itself by this URL. Use the one in the PLC's tool."
    else:
        message = _cause(error)
    return HandshakeFailed(step, printable(message + _servers_reason(error)), refused=refused)
