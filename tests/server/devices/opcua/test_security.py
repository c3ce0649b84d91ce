"""Encrypted, password-protected sessions against node-opcua."""

import hashlib
import ipaddress
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from kalpha.config.opcua import OpcUaConfig
from kalpha.devices.opcua import security
from kalpha.devices.opcua.certificate import Certificate
from kalpha.errors import KalphaError
from tests.support.linked import Linked
from tests.support.plc import Plc, node
from tests.support.proxy import Proxy
from tests.support.rigs import DEMO, demo_tags, write
from tests.support.running import Service, until

PASSWORD = "correct-horse-ä"


@pytest.fixture(scope="module")
def plc():
    with Plc(password=PASSWORD, keyLifetime=1500) as plc:
        yield plc


@pytest.fixture
def login(plc, tmp_path, monkeypatch):
    (tmp_path / "plc.der").write_bytes(plc.certificate)
    for name, value in {"PLC_PASSWORD": PASSWORD, "WRONG": "horse", "LONG": "x" * 999}.items():
        monkeypatch.setenv(name, value)
    return {
        "data_dir": tmp_path,
        "security": "Basic256Sha256",
        "server_certificate": "plc.der",
        "username": "kalpha",
        "password_env": "PLC_PASSWORD",
    }


def certificate(name, issuer=None, host="127.0.0.1", days=1):
    key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    signer, signing_key = (issuer[0].subject, issuer[1]) if issuer else (subject, key)
    made = (
        x509.CertificateBuilder(signer, subject, key.public_key(), 1)
        .not_valid_before(now - timedelta(days=9))
        .not_valid_after(now + timedelta(days=days))
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(host))]), False
        )
        .sign(signing_key, hashes.SHA256())
    )
    return made, key


@pytest.mark.parametrize("policy", ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"])
def test_each_policy_encrypts_and_outlasts_a_cut_and_new_keys(plc, login, policy):
    sent = []
    with Proxy(plc.port) as proxy:
        proxy.on_request = sent.append
        with Linked(proxy.port, **login | {"security": policy}) as link:
            link.more(20)
            proxy.cut(0.2)
            until(lambda: link.report()[1].reconnects == 1)
            sent_before = len(sent)
            until(lambda: b"OPNF" in b"".join(sent[sent_before:]))
            link.more(50)
            assert link.report()[1].reconnects == 1
    assert (link.mixed, link.missing) == ([], 0)
    for secret in (PASSWORD.encode(), b"slow"):
        assert secret not in b"".join(sent)
    assert (login["data_dir"] / "certificates" / "client-key.pem").stat().st_mode & 0o077 == 0


def test_the_password_may_be_in_a_file(plc, login):
    (login["data_dir"] / "secret").write_text(f"{PASSWORD}\r\n", encoding="utf-8-sig")
    with Linked(plc.port, **login | {"password_env": None, "password_file": "secret"}) as link:
        link.more(5)
    assert link.mixed == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"password_env": "WRONG"}, "refused user 'kalpha'"),
        ({"password_env": "LONG"}, "too long"),
        ({"password_env": "NOT_SET_ANYWHERE"}, "is not set"),
        ({"username": None, "password_env": None}, "Set opcua.username"),
        ({"server_certificate": "other.pem"}, "is not the one in"),
        ({"server_certificate": "absent.der"}, "kalpha check --trust"),
        ({"server_certificate": None, "server_ca": "other.pem"}, "was not issued by"),
        (
            {"security": "None", "server_certificate": None, "allow_unencrypted_password": True},
            "demands encryption",
        ),
    ],
)
def test_a_refusal_has_its_cause_and_its_fix(plc, login, change, words):
    pem = certificate("other")[0].public_bytes(serialization.Encoding.PEM)
    (login["data_dir"] / "other.pem").write_bytes(pem)
    with Linked(plc.port, **login | change) as link:
        assert words in link.when("disconnected").detail
    assert link.frames == []
    until(lambda: plc("state")["sessions"] == 0, timeout=5)


def test_a_plc_that_does_not_know_our_certificate_says_which_file_to_trust(login):
    with Plc(password=PASSWORD, distrust=True) as plc:
        (login["data_dir"] / "plc.der").write_bytes(plc.certificate)
        ours = login["data_dir"] / "certificates" / "client.der"
        with Linked(plc.port, **login) as link:
            assert f"Add {ours} to the PLC's trusted" in link.when("disconnected").detail
        plc("trust", ours.read_bytes().hex())
        with Linked(plc.port, **login) as link:
            link.more(5)


@pytest.mark.parametrize(
    ("options", "words"),
    [({}, None), ({"days": -1}, "Renew it"), ({"host": "127.0.0.2"}, "not for 127.0.0.1")],
)
def test_a_certificate_is_verified_by_issuer_date_and_host(tmp_path, options, words):
    issuer = certificate("lab CA")
    (tmp_path / "ca.der").write_bytes(issuer[0].public_bytes(security.DER))
    config = OpcUaConfig.model_validate(
        {"endpoint": "opc.tcp://127.0.0.1", "security": "Basic256Sha256", "server_ca": "ca.der"},
        context={"folder": tmp_path},
    )
    presented, forged = (
        Certificate(certificate("plc", signer, **options)[0].public_bytes(security.DER))
        for signer in (issuer, certificate("lab CA"))
    )
    if words:
        with pytest.raises(KalphaError, match=words):
            security.verify_server(config, presented)
    else:
        security.verify_server(config, presented)
        with pytest.raises(KalphaError, match="not issued"):
            security.verify_server(config, forged)


def test_from_trusting_a_plc_to_serving_it_the_password_shows_nowhere(
    plc, kalpha, tmp_path, monkeypatch
):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    plc("configure", {"tags": demo_tags()})
    uncommented = [
        (f"# {key} =", f"{key} =")
        for key in ("security", "server_certificate", "username", "password_env")
    ]
    moved = [(":4840", f":{plc.port}"), ("nsu=urn:kalpha:simulator;s=", node(""))]
    config = write(tmp_path / "rig.toml", DEMO, *uncommented, *moved)
    check, fingerprint = (
        ("check", "--config", config, "--seconds", 0.5),
        hashlib.sha256(plc.certificate).hexdigest(),
    )
    assert fingerprint in kalpha(*check).err
    assert "It was not saved" in kalpha(*check, "--trust", "00").err
    assert not (tmp_path / "plc.der").exists()
    assert kalpha(*check, "--trust", fingerprint.upper()).code == 0
    assert "OutletTemperature" in kalpha("browse", "--config", config).out
    with Service("serve", "--config", config, "--port", 0) as service:
        status = service.after_frames(20)
        assert status["connection"]["security"] == "Basic256Sha256"
        assert "correct-horse" not in f"{status}{service.model()}{service.output}"
