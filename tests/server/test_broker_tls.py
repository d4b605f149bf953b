"""Each client of the broker, against a real Redis that speaks only TLS."""

import asyncio
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from urllib.parse import quote
from uuid import uuid4

import pytest
import redis
import trustme

from app.core.errors import StartupError
from app.live.planning.queue import PLAN_TASK, QUEUE, BrokerError, enqueue, make_celery, worker_answers
from app.operations.commands.relay import Relay
from tests.harness import ROOT, Operator, Process, environment, eventually, wait_until
from tests.server.brokers import redis_server
from tests.server.deployment import Deployment, compose_services
from tests.wire import Wire

CA = trustme.CA()


@pytest.fixture
def ca_file(tmp_path):
    CA.cert_pem.write_to_path(path := tmp_path / "our ca.pem")
    return path


@pytest.fixture(params=["no CA named", "another CA", "another name"])
def impostor(request, tmp_path, ca_file):
    """The URL of a broker that must be refused, and the words that say why."""
    issuer = trustme.CA() if request.param == "another CA" else CA
    name, why = ("broker.example", "mismatch") if request.param == "another name" else ("127.0.0.1", "local issuer")
    query = "" if request.param == "no CA named" else f"?ssl_ca_certs={quote(str(ca_file))}"
    with redis_server(tmp_path, issuer.issue_cert(name)) as port:
        yield f"rediss://127.0.0.1:{port}/0{query}", f"certificate is refused .*{why}.*ssl_ca_certs="


def settings_for(url):
    return environment(redis_url=url, database_url="postgresql://unused@/unused?host=/nowhere")


@contextmanager
def worker_on(url, folder):
    worker = Process([sys.executable, "-m", "app.cli", "worker"], folder / "worker.log", settings_for(url), ROOT)
    try:
        yield worker
    finally:
        if worker.popen.poll() is None:
            worker.kill(group=True)


async def test_a_gateway_refuses_a_broker_that_it_cannot_trust(impostor):
    url, why = impostor
    with pytest.raises(BrokerError, match=why):
        enqueue(make_celery(url), PLAN_TASK, ["depot"])
    with pytest.raises(BrokerError, match=why):
        worker_answers(make_celery(url))
    relay = Relay(uuid4(), url, None)
    with pytest.raises(BrokerError, match=why):
        await relay.listen()
    await relay.close()


@pytest.mark.slow
def test_a_worker_and_its_health_check_refuse_a_broker_that_they_cannot_trust(impostor, tmp_path):
    url, why = impostor
    with worker_on(url, tmp_path) as worker:
        worker.wait_for(f"the worker is held up: the broker's {why}")
    health_check = [sys.executable, "-m", *compose_services()["worker"]["healthcheck"]["test"][1:]]
    checked = subprocess.run(health_check, env=settings_for(url), cwd=ROOT, capture_output=True, text=True)
    assert checked.returncode != 0
    assert "CERTIFICATE_VERIFY_FAILED" in checked.stdout + checked.stderr


@pytest.mark.parametrize("more", ["", "&ssl_cert_reqs=CERT_REQUIRED&ssl_check_hostname=True&ssl_min_version=772"])
async def test_a_private_ca_and_a_client_certificate_work_alike_in_celery_and_the_relay(tmp_path, ca_file, more):
    CA.issue_cert("gateway").private_key_and_cert_chain_pem.write_to_path(own := tmp_path / "own.pem")
    with redis_server(tmp_path, CA.issue_cert("127.0.0.1"), ca_file) as port:
        url = f"rediss://127.0.0.1:{port}/3?ssl_ca_certs={quote(str(ca_file))}&ssl_certfile={own}"
        enqueue(make_celery(url + more), PLAN_TASK, ["depot"])
        relay = Relay(gateway := uuid4(), url + more, None)
        listening = asyncio.create_task(relay.listen())
        with redis.Redis.from_url(url) as broker:
            assert broker.llen(QUEUE) == 1
            await eventually(lambda: broker.pubsub_channels() == [f"chargeloom.gateway.{gateway}".encode()])
        listening.cancel()
        await asyncio.wait([listening])
        await relay.close()


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("rediss://127.0.0.1?ssl_cert_reqs=none", "always checked, so leave out ssl_cert_reqs; to trust a private CA"),
        ("rediss://127.0.0.1?ssl_cert_reqs=CERT_OPTIONAL", "always checked"),
        ("rediss://127.0.0.1?ssl_check_hostname=false", "always checked, so leave out ssl_check_hostname"),
        ("rediss://127.0.0.1?ssl_ca_cert=ca.pem", "there is no option ssl_ca_cert; choose from ssl_ca_certs"),
        ("rediss://127.0.0.1?ssl_ca_certs=/nowhere/ca.pem", "ssl_ca_certs gives no certificate .*No such file"),
        (f"rediss://127.0.0.1?ssl_ca_certs={quote(__file__)}", "ssl_ca_certs gives no certificate in PEM form"),
        ("rediss://127.0.0.1?ssl_keyfile=/nowhere/key.pem", "give no certificate and key"),
        ("rediss://127.0.0.1?ssl_min_version=1.3", "772 for TLS 1.3"),
        ("redis://127.0.0.1?ssl_ca_certs=ca.pem", "ssl_ca_certs needs a URL that starts with rediss://"),
    ],
)
def test_a_url_that_would_not_be_safe_or_cannot_work_stops_the_start(url, message):
    with pytest.raises(StartupError, match=f"CHARGELOOM_REDIS_URL: .*{message}"):
        make_celery(url)


def test_a_worker_says_what_is_wrong_with_its_url_and_stops(tmp_path):
    with worker_on("rediss://127.0.0.1?ssl_ca_certs=/nowhere/ca.pem", tmp_path) as worker:
        assert worker.popen.wait() == 2
    why = "ssl_ca_certs gives no certificate in PEM form (No such file or directory)"
    assert worker.output == f"chargeloom: CHARGELOOM_REDIS_URL: {why}\n"


class OverTls(Deployment):
    def __init__(self, logs, url):
        super().__init__(logs)
        self._broker_url = url

    def env(self, service):
        return super().env(service) | {"CHARGELOOM_REDIS_URL": self._broker_url}


@pytest.mark.slow
async def test_plans_pings_and_commands_cross_a_trusted_broker(tmp_path, ca_file):
    with ExitStack() as stack:
        port = stack.enter_context(redis_server(tmp_path, CA.issue_cert("127.0.0.1")))
        deployment = OverTls(tmp_path, f"rediss://127.0.0.1:{port}/0?ssl_ca_certs={quote(str(ca_file))}")
        stack.callback(deployment.down)
        deployment.up()
        second = deployment.add_gateway("gateway-2")
        deployment.processes["gateway-2"].wait_for("is serving")
        async with Operator(deployment) as api:
            site = await api.site()
            assert (await api.plan(site))["up_to_date"]
            charger = await Wire(second, name := await api.charger(site)).open()
            charger.answers["ClearCache"] = {"status": "Accepted"}
            await charger.boot()
            assert (await api.command(name, "clear-cache"))["status"] == "Accepted"
        wait_until(deployment.is_ready)
