"""A role's credentials: a folder with the cluster's authority, a certificate and its key.

A certificate names a role, not a host, so one set serves wherever processes are placed.
"""

import os
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from coolnet_common.errors import InputError

Role = Literal["coordinator", "learner", "client"]
AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE = "ca.pem", "cert.pem", "key.pem"


def server_name(role: Role) -> str:
    """The name that a server's certificate must carry."""
    return f"{role}.coolnet"


@dataclass(frozen=True)
class Credentials:
    """Paths only: the key is read when it is used, and so cannot end up in a log."""

    authority: Path
    certificate: Path
    key: Path

    def require(self, role: Role) -> None:
        """A server with another role's certificate would start, and then be refused by everyone."""
        from cryptography import x509

        subject = x509.load_pem_x509_certificate(self.certificate.read_bytes()).subject
        names = [name.value for name in subject.get_attributes_for_oid(x509.OID_COMMON_NAME)]
        if names != [role]:
            raise InputError(f"the credentials in {self.certificate.parent} are not a {role}'s")

    @staticmethod
    def load(folder: str | os.PathLike[str] | None) -> "Credentials | None":
        if folder is None:
            return None
        paths = [Path(folder, name) for name in (AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE)]
        for path in paths:
            if not os.access(path, os.R_OK):
                raise InputError(
                    f"cannot read {path}; credentials are one role's folder, such as "
                    "credentials/client, made by `cool credentials`"
                )
        try:
            ssl.create_default_context(cafile=paths[0]).load_cert_chain(paths[1], paths[2], "")
        except OSError as error:
            raise InputError(f"the credentials in {folder} are unusable: {error}") from None
        return Credentials(*paths)
