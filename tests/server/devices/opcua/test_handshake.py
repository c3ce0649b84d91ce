"""Channels and sessions with a server that is slow, small or odd: node-opcua behind a proxy."""

import asyncio
import hashlib
import random
import struct
import threading

import pytest
from asyncua import ua
from cryptography import x509

from kalpha.commissioning.page import connection
from kalpha.config.operation import DeployConfig
from kalpha.devices.opcua.deployer import Deployer
from kalpha.errors import KalphaError
from tests.support.linked import Linked
from tests.support.plc import MAP_NODES, Plc, lax_certificate, node
from tests.support.proxy import ChunkProxy, aborted, error_message, opens, unchanged
from tests.support.rigs import DEMO, demo_tags, write
from tests.support.running import Service, until

PASSWORD = "correct-horse"
SIGN = ua.MessageSecurityMode.Sign.value
ENCRYPTED = {"security": "Basic256Sha256", "server_certificate": "plc.der"}
LOGIN = {"username": "kalpha", "password_env": "PLC_PASSWORD"}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """Its certificate is not strict DER."""
    certificate = lax_certificate(tmp_path_factory.mktemp("plc"))
    modes = ["None", "Sign", "SignAndEncrypt"]
    with Plc(password=PASSWORD, modes=modes, **certificate) as plc:
        yield plc


@pytest.fixture
def plc(shared, tmp_path, monkeypatch):
    shared("configure", {})
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    (tmp_path / "plc.der").write_bytes(shared.certificate)
    return shared


@pytest.fixture
def proxy(plc):
    with ChunkProxy(plc.port) as proxy:
        yield proxy


@pytest.fixture
def config(plc, proxy, tmp_path):
    """Write the demo's configuration for this PLC, with more keys for its link."""

    def make(settings=None, more="", **keys):
        plc("configure", {"tags": demo_tags()} | (settings or {}))
        lines = "".join(f'{key} = "{value}"\n' for key, value in keys.items())
        return write(
            tmp_path / "rig.toml",
            DEMO + more,
            (':4840"\n', f':{proxy.port}"\n{lines}'),
            ("nsu=urn:kalpha:simulator;s=", node("")),
        )

    return make


def check(kalpha, path, *more):
    return kalpha("check", "--config", path, "--seconds", 0.5, *more)


@pytest.mark.parametrize("security", [ENCRYPTED, {}], ids=["encrypted", "open"])
def test_no_request_goes_out_before_the_session_is_active(plc, proxy, security, monkeypatch):
    monkeypatch.setattr("kalpha.devices.opcua.deployer._WATCH_INTERVAL", 0.01)
    plc("configure", {"coefficients": 5, "logs": True})
    proxy.delay = 0.075
    with Linked(proxy.port, **security) as link:
        deployer = Deployer(DeployConfig(**MAP_NODES), link.link.session)
        watching = link.beside(deployer.watch())
        until(lambda: deployer.active == 0 or watching.done())
        assert watching.cancel()
        assert list(link.link.failures) == []
    requests = plc("state")["requests"]
    before = [name for name in requests[: requests.index("activated")] if "Endpoints" not in name]
    assert before == ["CreateSessionRequest", "ActivateSessionRequest"]


def test_twenty_cuts_in_encrypted_handshakes_restart_no_worker(proxy, config, tmp_path):
    rng, cuts, attempt = random.Random(1), [], {}
    # A new session takes 7 exchanges, with discovery. Taking one up again takes 3.
    to_cut = {length: rng.sample(range(1, length + 1), length) * 20 for length in (7, 3)}

    def cut_somewhere(chunk):
        if len(cuts) == 20 or chunk.startswith(b"CLO") or attempt.get("cut"):
            return
        if not attempt:
            attempt.update(sent=0, length=7)
        attempt["sent"] += 1
        if attempt["sent"] == 2 and opens(chunk) != "None":
            attempt["length"] = 3
        if attempt["sent"] >= to_cut[attempt["length"]][0]:
            attempt["cut"] = True
            threading.Timer(rng.uniform(0, 0.13), cut).start()

    def cut():
        proxy.cut(0)
        cuts.append((attempt["length"], attempt["sent"]))
        del to_cut[attempt["length"]][0]
        attempt.clear()

    deploy = "[rigs.demo.deploy]\n" + "".join(f'{k} = "{v}"\n' for k, v in MAP_NODES.items())
    path = config({"coefficients": 63}, deploy, **ENCRYPTED, **LOGIN)
    proxy.delay, proxy.on_request = 0.075, cut_somewhere
    with Service("serve", "--config", path, "--port", 0, "--data-dir", tmp_path) as service:
        until(lambda: len(cuts) == 20, timeout=120)
        service.after_frames(20)
        status = service.when(lambda status: status["plc_version"] == 0)
        assert status["worker_restarts"] == 0
        assert "Traceback" not in service.output
    assert {sent for length, sent in cuts if length == 7} == set(range(1, 8))


def test_a_handshake_may_take_long_and_the_wait_can_be_set(proxy):
    async def slow_rsa(chunk):
        if opens(chunk) == "Basic256Sha256":
            await asyncio.sleep(3.3)
        return chunk

    proxy.answer = slow_rsa
    with Linked(proxy.port, **ENCRYPTED) as link:
        link.more(3)
    assert list(link.link.failures) == []
    with Linked(proxy.port, **ENCRYPTED, connect_timeout="1 s") as link:
        until(lambda: "OpenSecureChannel within 1 s" in link.report()[1].detail)
        assert "raise opcua.connect_timeout" in link.report()[1].detail


@pytest.mark.parametrize(
    "refusal", [error_message(ua.StatusCodes.BadSecurityPolicyRejected), b""], ids=["told", "cut"]
)
def test_without_open_discovery_the_pinned_certificate_is_used(proxy, kalpha, config, refusal):
    async def only_secure(chunk):
        return refusal if opens(chunk) == "None" else chunk

    proxy.answer = only_secure
    with Linked(proxy.port, **ENCRYPTED, **LOGIN) as link:
        link.more(5)
    assert list(link.link.failures) == []
    with Linked(proxy.port, **ENCRYPTED | {"server_certificate": "absent.der"}) as link:
        assert "Export it with the PLC's tool" in link.when("disconnected").detail
    result = check(kalpha, config())
    assert "demands encryption" in result.err
    assert 'server_certificate = "plc.der"  # export it' in result.out


def test_each_direction_has_its_own_limits(plc, proxy):
    async def small_server(chunk):
        if not chunk.startswith(b"ACK"):
            return chunk
        return chunk[:12] + struct.pack("<4I", 8192, 65535, 16384, 2)

    def deploy(length):
        plc("configure", {"ring": True, "coefficients": length})
        with Linked(proxy.port, ring=True) as link:
            link.more(20)  # of a ring of 19 kB
            deployer = Deployer(DeployConfig(**MAP_NODES), link.link.session)
            try:
                link.beside(deployer.deploy(1, [0.5] * length)).result(10)
            finally:
                link.more(20)
                link.assert_whole()

    sizes = []
    proxy.answer, proxy.on_request = small_server, lambda chunk: sizes.append(len(chunk))
    deploy(1500)
    assert plc("state")["inForce"] == [0.5] * 1500
    assert 8000 < max(sizes) <= 8192
    deploy(2100)  # in parts
    assert plc("state")["inForce"] == [0.5] * 2100


def test_keys_are_renewed_by_our_clock(plc, proxy):
    plc("configure", {"clock": -2.5 * 3600e3, "keyLifetime": 1000})
    renewals = []
    proxy.delay = 0.02  # so that messages under the old keys are on their way
    proxy.on_request = lambda chunk: opens(chunk) == "Basic256Sha256" and renewals.append(chunk)
    with Linked(proxy.port, **ENCRYPTED) as link:
        until(lambda: len(renewals) == 3)
        link.more(20)
    assert list(link.link.failures) == []
    link.assert_whole()


@pytest.mark.parametrize("security", [ENCRYPTED | LOGIN, {}], ids=["encrypted", "open"])
def test_a_session_that_lists_no_endpoints_takes_those_of_discovery(plc, security):
    plc("configure", {"noEndpoints": True})
    with Linked(plc.port, **security) as link:
        link.more(5)
    assert list(link.link.failures) == []


def test_a_certificate_that_is_not_strict_der_serves_or_is_named(plc):
    with pytest.raises(ValueError, match="EncodedDefault"):
        x509.load_der_x509_certificate(plc.certificate)
    for security in (ENCRYPTED, {"allow_unencrypted_password": True}):
        with Linked(plc.port, **security, **LOGIN) as link:
            link.more(5)
    with Linked(plc.port, security="Basic256Sha256", server_ca="plc.der") as link:
        assert "not strict DER" in link.when("disconnected").detail


def test_trust_shows_and_takes_the_sha1_thumbprint(plc, kalpha, config, tmp_path):
    (tmp_path / "plc.der").unlink()
    path, thumbprint = config(**ENCRYPTED), hashlib.sha1(plc.certificate).digest()
    assert thumbprint.hex() in check(kalpha, path).err
    assert "It was not saved" in check(kalpha, path, "--trust", thumbprint.hex()[:-1]).err
    assert check(kalpha, path, "--trust", thumbprint.hex(" ").upper()).code == 0
    assert (tmp_path / "plc.der").read_bytes() == plc.certificate


def test_set_up_keeps_no_certificate_but_the_one_that_was_confirmed(plc, tmp_path):
    def prepare(fingerprint):
        login = connection.Login(
            endpoint=f"opc.tcp://127.0.0.1:{plc.port}",
            policy="Basic256Sha256",
            mode="SignAndEncrypt",
            trust=fingerprint,
        )
        return asyncio.run(connection.prepare(login, tmp_path / "rig", scratch, tmp_path))

    (scratch := tmp_path / "scratch").mkdir()
    right = hashlib.sha256(plc.certificate).hexdigest()
    for wrong in ("", right[:-1], hashlib.sha256(b"another").hexdigest()):
        with pytest.raises(KalphaError, match=f"{right}.*Compare that"):
            prepare(wrong)
    assert list(scratch.iterdir()) == []
    assert list(prepare(right).files.values()) == [plc.certificate]


def test_a_link_only_signs_if_the_user_says_so(plc, proxy):
    plc("configure", {"offers": [SIGN]})
    with Linked(proxy.port, **ENCRYPTED) as link:
        assert 'opcua.security_mode = "Sign"' in link.when("disconnected").detail
    sent = []
    proxy.on_request = sent.append
    with Linked(proxy.port, **ENCRYPTED, **LOGIN, security_mode="Sign") as link:
        link.more(5)
        assert link.when("connected").security == "Basic256Sha256, signed only"
    assert b"slow" in b"".join(sent)
    plc("set", {"passwordPolicy": "None"})
    with Linked(proxy.port, **ENCRYPTED, **LOGIN, security_mode="Sign") as link:
        assert "wants the password as plain text" in link.when("disconnected").detail
    assert PASSWORD.encode() not in b"".join(sent)


@pytest.mark.parametrize("fault", ["changed", "repeated"])
def test_a_signed_message_that_was_damaged_is_not_taken(proxy, fault):
    async def damage(chunk):
        proxy.answer = unchanged
        return chunk * 2 if fault == "repeated" else chunk[:-40] + b"\xa5" * 8 + chunk[-32:]

    with Linked(proxy.port, **ENCRYPTED, security_mode="Sign") as link:
        link.more(5)
        proxy.answer = damage
        until(lambda: link.report()[1].reconnects == 1)
        link.more(5)
    (failure,) = link.link.failures
    assert ("came twice" if fault == "repeated" else "verified") in failure.message
    link.assert_whole()


def test_a_response_that_the_server_aborts_fails_its_request_with_the_cause(plc, proxy):
    async def abort_long(chunk):
        is_ring = len(chunk) > 19000 and chunk[24:28] == b"\1\0\x7a\2"  # a ReadResponse
        return aborted(chunk, ua.StatusCodes.BadResponseTooLarge) if is_ring else chunk

    plc("configure", {"noRanges": True})
    proxy.answer = abort_long
    with Linked(proxy.port, ring=True) as link:
        assert "too large for the server to send" in link.when("disconnected").detail


def test_another_kind_of_server_is_named(proxy):
    async def web_server(chunk):
        return b"HTTP/1.1 400 Bad Request\r\n\r\n"

    proxy.answer = web_server
    with Linked(proxy.port) as link:
        assert "not an OPC UA server" in link.when("disconnected").detail


def test_check_shows_the_offers_the_limits_and_the_clock(kalpha, config):
    result = check(kalpha, config({"clock": -2.5 * 3600e3, "limits": {"maxNodesPerRead": 4}}))
    assert (result.code, result.err) == (0, "")
    assert "Basic256Sha256 with SignAndEncrypt; logins: password, certificate, anon" in result.out
    assert "4 nodes in a read" in result.out
    assert "2.5 h behind this computer's" in result.out
    assert "A safer link is on offer" in result.out


def test_check_names_the_step_that_failed_and_its_lines_then_work(plc, kalpha, config, monkeypatch):
    result = check(kalpha, config({"offers": [SIGN]}))
    assert result.code == 1
    assert "demands encryption" in result.err
    assert "failed at CreateSession" in result.out
    lines = result.out.partition("[rigs.demo.opcua]:\n")[2]
    path = config({"offers": [SIGN]})
    write(path, path.read_text(), ("\ncounter =", f"{lines}counter ="))
    result = check(kalpha, path)
    assert (result.code, "signed only" in result.out, "put this" in result.out) == (0, True, False)

    monkeypatch.setenv("PLC_PASSWORD", "wrong")
    result = check(kalpha, config({"logs": True}, **ENCRYPTED, **LOGIN))
    assert "failed at ActivateSession" in result.out
    assert "refused user 'kalpha'" in result.err
    assert plc("state")["requests"].count("ActivateSessionRequest") == 1
