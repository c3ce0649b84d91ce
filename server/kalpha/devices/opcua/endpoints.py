"""What a server offers: its ways to secure a channel, and the logins of each."""

from collections.abc import Sequence
from typing import NamedTuple, Self, get_args

from asyncua import ua

from kalpha.config.opcua import OpcUaConfig, Policy
from kalpha.devices.opcua.certificate import Certificate
from kalpha.errors import KalphaError

_LOGINS = {0: "anonymous", 1: "password", 2: "certificate", 3: "issued token"}
_MODES = {2: "Sign", 3: "SignAndEncrypt"}


class Endpoint(NamedTuple):
    policy: str
    """Spelt as in the configuration."""
    mode: str
    """None, Sign or SignAndEncrypt."""
    tokens: Sequence[ua.UserTokenPolicy]
    chain: bytes

    @classmethod
    def all_of(cls, described: Sequence[ua.EndpointDescription] | None) -> list[Self]:
        """Those of binary TCP. The host that they name is never used: it often does not resolve."""
        return [
            cls(
                policy=policy_name(endpoint.SecurityPolicyUri),
                mode=_MODES.get(endpoint.SecurityMode, "None"),
                tokens=endpoint.UserIdentityTokens or (),
                chain=endpoint.ServerCertificate or b"",
            )
            for endpoint in described or ()
            if (endpoint.EndpointUrl or "opc.tcp").lower().startswith("opc.tcp")
        ]

    @property
    def logins(self) -> list[str]:
        return list(dict.fromkeys(_LOGINS.get(t.TokenType, "unknown") for t in self.tokens))

    @property
    def is_supported(self) -> bool:
        return self.policy in get_args(Policy)

    def fits(self, config: OpcUaConfig) -> bool:
        if config.security == "None":
            return self.mode == "None"
        return self.policy == config.security and self.mode == config.security_mode

    def certificate(self) -> Certificate:
        """It has not been verified."""
        try:
            certificate = Certificate.first_of(self.chain)
            certificate.public_key()
        except ValueError as error:
            raise KalphaError(f"the server's certificate cannot be used: {error}.") from None
        return certificate

    def __str__(self) -> str:
        return "no security" if self.mode == "None" else f"{self.policy} with {self.mode}"


def policy_name(uri: str | None) -> str:
    return (uri or "None").rpartition("#")[2].replace("_", "")


def configured(offered: Sequence[Endpoint], config: OpcUaConfig) -> Endpoint:
    """The endpoint that the configuration asks for. A weaker one is never taken in its place."""
    if fitting := [endpoint for endpoint in offered if endpoint.fits(config)]:
        login = "password" if config.username else "anonymous"
        return next((endpoint for endpoint in fitting if login in endpoint.logins), fitting[0])
    listing = f"It offers {', '.join(dict.fromkeys(map(str, offered))) or 'nothing'}"
    if config.security == "None":
        raise KalphaError(
            f'the server demands encryption. Set opcua.security, as in "Basic256Sha256". {listing}.'
        )
    fix = "change opcua.security or the PLC"
    if any(e.policy == config.security and e.mode == "Sign" for e in offered):
        fix = 'to have messages signed but not encrypted, set opcua.security_mode = "Sign"'
    raise KalphaError(
        f"the server does not offer {config.security} with {config.security_mode}. "
        f"{listing}; {fix}."
    )
