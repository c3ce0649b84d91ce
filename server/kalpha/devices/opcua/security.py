"""Certificates and passwords: who we are to a PLC, and whether it is the one we mean."""

import ipaddress
import os
import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from kalpha.config.opcua import OpcUaConfig
from kalpha.devices.opcua.certificate import Certificate
from kalpha.errors import KalphaError
from kalpha.files import read_bytes, read_text, write_bytes

_PEM = serialization.Encoding.PEM
DER = serialization.Encoding.DER


class Identity(NamedTuple):
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    uri: str
    path: Path


def password(config: OpcUaConfig) -> str | None:
    if config.password_file:
        return read_text(config.password_file).removesuffix("\n")
    if config.password_env and config.password_env not in os.environ:
        # The name is not repeated: a password is easily written there by mistake.
        raise KalphaError(
            "the environment variable that opcua.password_env names is not set. Set it to the "
            "password before starting kalpha."
        )
    return os.environ[config.password_env] if config.password_env else None


def identity(config: OpcUaConfig, data_dir: Path) -> Identity:
    """The configured client certificate, or our own, which is made at first use."""
    if config.client_certificate and config.client_key:
        path, key_path = config.client_certificate, config.client_key
    else:
        key_path = data_dir / "certificates" / "client-key.pem"
        path = key_path.with_name("client.der")
        _generate(path, key_path)
    certificate, data = _strict_certificates(path)[0], read_bytes(key_path)
    try:
        pem = b"-----BEGIN" in data
        load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
        key = load(data, None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise KalphaError(f"{key_path}: is not the unencrypted RSA key of {path}.")
    uris = _alternative_names(certificate).get_values_for_type(x509.UniformResourceIdentifier)
    if not uris:
        raise KalphaError(f"{path}: OPC UA needs an application URI as a subject alternative name.")
    return Identity(certificate, key, uris[0], path)


def verify_server(config: OpcUaConfig, presented: Certificate) -> None:
    accept = (
        f"The server's has {presented.fingerprints}. If the PLC's own tool shows either, save "
        "it with `kalpha check --trust` followed by that."
    )
    if pinned := config.server_certificate:
        if not pinned.exists():
            raise KalphaError(f"the server certificate {pinned} does not exist yet. {accept}")
        if presented not in certificates(pinned):
            raise KalphaError(f"the server's certificate is not the one in {pinned}. {accept}")
        return
    try:
        _verify_issuer(config, x509.load_der_x509_certificate(presented.der))
    except (ValueError, x509.InvalidVersion, x509.DuplicateExtension):
        raise KalphaError(
            "the server's certificate is not strict DER, so its issuer cannot be verified. "
            "Pin the certificate with server_certificate, in place of server_ca."
        ) from None


def certificates(path: Path) -> list[Certificate]:
    try:
        return Certificate.all_in(read_bytes(path))
    except ValueError:
        raise KalphaError(f"{path}: is not an X.509 certificate in DER or PEM form.") from None


def _verify_issuer(config: OpcUaConfig, presented: x509.Certificate) -> None:
    assert config.server_ca, "the configuration demands it where none is pinned"
    now, pin = datetime.now(UTC), "or pin the certificate with server_certificate."
    issuers = [ca for ca in _strict_certificates(config.server_ca) if _issued(presented, ca)]
    if not issuers:
        raise KalphaError(
            f"the server's certificate was not issued by one in {config.server_ca}, but by "
            f"{presented.issuer.rfc4514_string()!r}. Put that issuer's certificate there, {pin}"
        )
    for certificate in (presented, issuers[-1]):
        if not certificate.not_valid_before_utc <= now <= certificate.not_valid_after_utc:
            raise KalphaError(
                f"the certificate of {certificate.subject.rfc4514_string()!r} is valid from "
                f"{certificate.not_valid_before_utc:%Y-%m-%d} to "
                f"{certificate.not_valid_after_utc:%Y-%m-%d}. Renew it, {pin}"
            )
    host = urlsplit(config.endpoint).hostname or ""
    names = [str(name.value).lower() for name in _alternative_names(presented)]
    if _canonical(host) not in names:
        raise KalphaError(
            f"the server's certificate is for {', '.join(names) or 'no host'}, not for {host}. "
            f"Use one of those in the endpoint, {pin}"
        )


def _canonical(host: str) -> str:
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        return host.lower()


def _issued(certificate: x509.Certificate, issuer: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
    except (ValueError, TypeError, InvalidSignature):
        return False
    return True


def _alternative_names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    try:
        return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return x509.SubjectAlternativeName([])


def _strict_certificates(path: Path) -> list[x509.Certificate]:
    try:
        return [x509.load_der_x509_certificate(found.der) for found in certificates(path)]
    except (ValueError, x509.InvalidVersion):
        raise KalphaError(f"{path}: is not an X.509 certificate in strict DER.") from None


def _generate(path: Path, key_path: Path) -> None:
    """Workers may start together, so both files appear at once, by renaming their folder."""
    folder = path.parent
    if folder.exists():
        return
    key, host = rsa.generate_private_key(65537, 2048), socket.gethostname()
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"kalpha@{host}"[:64])])
    names = [x509.UniformResourceIdentifier(f"urn:{host}:kalpha"), x509.DNSName(host)]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    purposes = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    now, public = datetime.now(UTC), key.public_key()
    certificate = (
        x509.CertificateBuilder(name, name, public, x509.random_serial_number())
        # PLC clocks are often behind, and a new certificate has to be trusted there by hand.
        .not_valid_before(now - timedelta(days=365))
        .not_valid_after(now + timedelta(days=10 * 365))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )
    secret = key.private_bytes(
        _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    partial = folder.with_name(f".{folder.name}.{os.getpid()}.partial")
    try:
        partial.mkdir(parents=True, exist_ok=True)
        write_bytes(partial / key_path.name, secret, private=True)
        write_bytes(partial / path.name, certificate.public_bytes(DER))
        partial.rename(folder)
    except OSError as error:
        if not folder.exists():
            raise KalphaError(f"{folder}: cannot be made: {error.strerror}.") from None
        for file in partial.iterdir():
            file.unlink()
        partial.rmdir()
