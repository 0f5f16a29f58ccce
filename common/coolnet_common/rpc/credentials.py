"""A role's credentials: a folder with the cluster's authority, a certificate and its key.

A certificate names a role, not a host, so one set serves wherever processes are placed. A site's
also names the site, and its folder holds a second set, for the server that its own clients call.
"""

import os
import re
import ssl
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from coolnet_common.errors import InputError
from coolnet_common.logs import warn
from coolnet_common.model.concerns import expiry_notice

Role = Literal["coordinator", "learner", "client", "site"]
AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE = "ca.pem", "cert.pem", "key.pem"
SITE_SERVER, SITE_CLIENT = "server", "client"  # folders within a site's

_SITE_DOMAIN = ".site.coolnet"


def server_name(role: Role) -> str:
    """The name that a server's certificate must carry."""
    return f"{role}.coolnet"


def check_site_name(name: str) -> None:
    """It is also a folder's name, and a label of a DNS name."""
    if not isinstance(name, str) or not re.fullmatch("[a-z0-9]([a-z0-9_-]{0,61}[a-z0-9])?", name):
        raise InputError(
            f"{str(name)[:80]!r} cannot name a site: use 1 to 63 lower-case letters and digits, "
            "with - or _ between them"
        )


def site_domain(name: str) -> str:
    """The name that a site's certificate carries."""
    return name + _SITE_DOMAIN


def site_named_in(auth_context: Mapping[str, Any]) -> str:
    """The site whose certificate a gRPC caller showed."""
    domains = b"".join(auth_context.get("x509_subject_alternative_name", []))
    return domains.decode(errors="replace").removesuffix(_SITE_DOMAIN)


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

    def seconds_left(self) -> float:
        return self._expiry[0] - time.time()

    def warn_of_expiry(self) -> None:
        """TLS itself says only that a handshake failed, and only once it is too late."""
        if notice := expiry_notice(f"the certificate in {self._expiry[1]}", self.seconds_left()):
            warn(notice)

    @cached_property
    def _expiry(self) -> tuple[float, Path]:
        """The first to expire, and its file. Read once, as a process keeps those it began with."""
        from cryptography import x509

        return min(
            (certificate.not_valid_after_utc.timestamp(), path)
            for path in (self.certificate, self.authority)
            for certificate in x509.load_pem_x509_certificates(path.read_bytes())
        )

    def site_name(self) -> str:
        from cryptography import x509

        self.require("site")
        extensions = x509.load_pem_x509_certificate(self.certificate.read_bytes()).extensions
        names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return "".join(names.get_values_for_type(x509.DNSName)).removesuffix(_SITE_DOMAIN)

    def of_site_server(self) -> "Credentials | None":
        self.require("site")
        return Credentials.load(self.certificate.parent / SITE_SERVER)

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


def seconds_left(*used: Credentials | None) -> float | None:
    """Until the first of a process's certificates expires, if it has any."""
    return min((each.seconds_left() for each in used if each), default=None)
