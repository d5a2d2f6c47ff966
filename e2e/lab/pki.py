"""A throwaway certificate authority, and the kubeconfig files that go with it."""

import base64
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

from e2e.lab import processes

_CURVE = ("-pkeyopt", "ec_paramgen_curve:P-256")


@dataclass(frozen=True)
class KeyPair:
    certificate: Path
    key: Path


class Authority:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self.root = self._create(
            "ca", "/CN=memoffload-lab", ["basicConstraints=critical,CA:TRUE", "keyUsage=critical,keyCertSign"], []
        )

    def issue(self, name: str, subject: str, alternative_names: Sequence[str] = ()) -> KeyPair:
        """A client's certificate, or with `alternative_names` a server's."""
        extensions = ["basicConstraints=CA:FALSE", "keyUsage=digitalSignature", "authorityKeyIdentifier=keyid"]
        if alternative_names:
            extensions += ["extendedKeyUsage=serverAuth", f"subjectAltName={','.join(alternative_names)}"]
        else:
            extensions += ["extendedKeyUsage=clientAuth"]
        return self._create(name, subject, extensions, ["-CA", self.root.certificate, "-CAkey", self.root.key])

    def kubeconfig(self, server: str, user: KeyPair) -> str:
        """Self-contained, so that it can be copied anywhere."""
        cluster = {"server": server, "certificate-authority-data": _encoded(self.root.certificate)}
        credentials = {"client-certificate-data": _encoded(user.certificate), "client-key-data": _encoded(user.key)}
        name = "memoffload-lab"
        return yaml.safe_dump(
            {
                "apiVersion": "v1",
                "kind": "Config",
                "clusters": [{"name": name, "cluster": cluster}],
                "users": [{"name": name, "user": credentials}],
                "contexts": [{"name": name, "context": {"cluster": name, "user": name}}],
                "current-context": name,
            }
        )

    def _create(self, name: str, subject: str, extensions: Sequence[str], signer: processes.Argv) -> KeyPair:
        pair = KeyPair(self._directory / f"{name}.crt", self._directory / f"{name}.key")
        processes.output_of(
            [
                *("openssl", "req", "-config", "/dev/null", "-x509", "-newkey", "ec", *_CURVE, "-noenc", *signer),
                *("-days", "365", "-set_serial", str(secrets.randbits(63)), "-subj", subject),
                *(word for extension in ["subjectKeyIdentifier=hash", *extensions] for word in ("-addext", extension)),
                *("-out", pair.certificate, "-keyout", pair.key),
            ]
        )
        return pair


def _encoded(path: Path) -> str:
    return base64.b64encode(path.read_bytes()).decode()
