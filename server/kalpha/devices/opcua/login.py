"""The identity with which a session is activated (OPC UA Part 4, 7.41)."""

from collections.abc import Sequence

from asyncua import ua
from asyncua.crypto import security_policies
from asyncua.ua.ua_binary import Primitives

from kalpha.config.opcua import OpcUaConfig
from kalpha.devices.opcua import security
from kalpha.devices.opcua.endpoints import Endpoint, policy_name
from kalpha.errors import KalphaError

# The policies by which a password can be encrypted, the best first.
_CIPHERS = (
    "Aes256Sha256RsaPss",
    "Aes128Sha256RsaOaep",
    "Basic256Sha256",
    "Basic256",
    "Basic128Rsa15",
    "None",
)


def token(config: OpcUaConfig, endpoint: Endpoint, nonce: bytes) -> object:
    """`nonce` is the server's latest, which makes an encrypted password good for one use."""
    kind = ua.UserTokenType.UserName if config.username else ua.UserTokenType.Anonymous
    # Where the server lists none of this kind it is asked all the same, and gives its own answer.
    offers = [offer for offer in endpoint.tokens if offer.TokenType == kind]
    if not config.username:
        return ua.AnonymousIdentityToken(PolicyId=offers[0].PolicyId if offers else None)
    if endpoint.tokens and not offers:
        raise KalphaError(
            f"the server takes no password with {endpoint}, only these logins: "
            f"{', '.join(endpoint.logins)}. Remove opcua.username, or add a user on the PLC."
        )
    offer, cipher = _best(offers or [ua.UserTokenPolicy()], endpoint)
    secret = (security.password(config) or "").encode(errors="surrogateescape")
    identity = ua.UserNameIdentityToken(PolicyId=offer.PolicyId, UserName=config.username)
    if cipher == "None":
        if endpoint.mode != "SignAndEncrypt" and not config.allow_unencrypted_password:
            raise KalphaError(
                "the server wants the password as plain text, and this link only signs. Use "
                "SignAndEncrypt, or accept the risk with opcua.allow_unencrypted_password = true."
            )
        identity.Password = secret
        return identity
    policy = getattr(security_policies, f"SecurityPolicy{cipher}")
    key = endpoint.certificate().public_key()
    try:
        identity.Password = policy.encrypt_asymmetric(key, Primitives.Bytes.pack(secret + nonce))
    except ValueError:
        raise KalphaError("the password is too long for the server's key to encrypt.") from None
    identity.EncryptionAlgorithm = policy.AsymmetricEncryptionURI
    return identity


def _best(
    offers: Sequence[ua.UserTokenPolicy], endpoint: Endpoint
) -> tuple[ua.UserTokenPolicy, str]:
    """An offer with no policy of its own has the endpoint's."""
    by_cipher = {
        policy_name(offer.SecurityPolicyUri or endpoint.policy): offer for offer in reversed(offers)
    }
    for cipher in _CIPHERS:
        if cipher in by_cipher:
            return by_cipher[cipher], cipher
    raise KalphaError(
        f"the server wants the password encrypted by {', '.join(by_cipher)}, which kalpha does "
        "not support. Allow Basic256Sha256 on the PLC."
    )
