"""The system's own Redis, by itself on loopback."""

import shutil
from contextlib import contextmanager

from tests.harness import Process, free_port, unavailable


@contextmanager
def redis_server(folder, certificate=None, client_ca=None):
    """Gives its port. With a trustme certificate it speaks only TLS, and with a CA it asks clients for theirs."""
    if not shutil.which("redis-server"):
        unavailable("the system's own Redis server")
    port = free_port()
    listening = ["--port", port]
    if certificate:
        certificate.private_key_and_cert_chain_pem.write_to_path(pem := folder / f"redis-{port}.pem")
        listening = ["--port", 0, "--tls-port", port, "--tls-cert-file", pem, "--tls-key-file", pem]
        listening += ["--tls-ca-cert-file", client_ca] if client_ca else ["--tls-auth-clients", "no"]
    command = ["redis-server", "--save", "", "--bind", "127.0.0.1", *listening]
    server = Process(command, folder / f"redis-{port}.log", cwd=folder)
    try:
        server.wait_for("Ready to accept")
        yield port
    finally:
        server.stop()
