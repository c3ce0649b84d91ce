"""A server's certificate, byte for byte as it presents it.

Some PLCs write certificates that are not strict DER, which `cryptography` refuses. A pinned one
needs only its bytes and its public key, so those are read here by the laxer rules of BER.
"""

import base64
import hashlib
import re
from dataclasses import dataclass
from typing import NamedTuple, Self

from cryptography.hazmat.primitives.asymmetric import rsa

_SEQUENCE, _VERSION = 0x30, 0xA0
_RSA = bytes.fromhex("2a864886f70d0101")  # the start of the identifiers of PKCS #1
_PEM = re.compile(rb"-----BEGIN (?:X509 )?CERTIFICATE-----(.*?)-----END", re.DOTALL)


class _Element(NamedTuple):
    tag: int
    content: bytes
    whole: bytes


@dataclass(frozen=True)
class Certificate:
    """Its `public_key` and `public_bytes` are what asyncua's security policies ask of one."""

    der: bytes

    @classmethod
    def first_of(cls, chain: bytes) -> Self:
        """A chain is its certificates end to end. Raises `ValueError` if there is none."""
        element = _first(chain)
        if element.tag != _SEQUENCE or len(_children(element)) != 3:
            raise ValueError("it is not an X.509 certificate")
        return cls(element.whole)

    @classmethod
    def all_in(cls, file: bytes) -> list[Self]:
        """Of a file in DER or PEM form."""
        blocks = [base64.b64decode(block) for block in _PEM.findall(file)]
        return [cls.first_of(block) for block in blocks or [file]]

    @property
    def sha1(self) -> str:
        """What most PLC tools call the thumbprint."""
        return hashlib.sha1(self.der).hexdigest()

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.der).hexdigest()

    @property
    def fingerprints(self) -> str:
        return f"the SHA-1 thumbprint {self.sha1} and the SHA-256 fingerprint {self.sha256}"

    def public_bytes(self, _encoding: object = None) -> bytes:
        return self.der

    def public_key(self) -> rsa.RSAPublicKey:
        signed, _algorithm, _signature = _children(_first(self.der))
        fields = [field for field in _children(signed) if field.tag != _VERSION]
        _serial, _algorithm, _issuer, _validity, _subject, key_info, *_ = fields
        algorithm, bits = _children(key_info)
        if not _first(algorithm.content).content.startswith(_RSA):
            raise ValueError("its key is not an RSA key")
        modulus, exponent = _children(_first(bits.content[1:]))  # after the count of unused bits
        numbers = rsa.RSAPublicNumbers(
            e=int.from_bytes(exponent.content), n=int.from_bytes(modulus.content)
        )
        return numbers.public_key()


def _first(data: bytes) -> _Element:
    if len(data) < 2:
        raise ValueError("it is cut short")
    start, length = 2, data[1]
    if length & 0x80:  # then it counts the bytes of the length
        start += length & 0x7F
        length = int.from_bytes(data[2:start])
    if start + length > len(data):
        raise ValueError("it is cut short")
    return _Element(data[0], data[start : start + length], data[: start + length])


def _children(parent: _Element) -> list[_Element]:
    children, rest = [], parent.content
    while rest:
        children.append(_first(rest))
        rest = rest[len(children[-1].whole) :]
    return children
