"""Issuing credentials: a certificate for each role of a cluster, and later one for each site.

The cluster's authority signs its three roles, and its key is thrown away. Sites have a second one,
which is kept and which only the coordinator trusts. A site serves its own clients under a third,
so that it cannot pose as the coordinator to anyone else.
"""

import datetime
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from coolnet_common.errors import InputError
from coolnet_common.rpc.credentials import (
    AUTHORITY_FILE,
    CERTIFICATE_FILE,
    KEY_FILE,
    SITE_CLIENT,
    SITE_SERVER,
    Role,
    check_site_name,
    server_name,
    site_domain,
)

_ROLES: tuple[Role, ...] = ("coordinator", "learner", "client")
_SITES, _SITE_AUTHORITY = "sites", "site-authority"
_LONGEST_DAYS = 36_500
_USES = (
    *("digital_signature", "content_commitment", "key_encipherment", "data_encipherment"),
    *("key_agreement", "key_cert_sign", "crl_sign", "encipher_only", "decipher_only"),
)


class _Holder(NamedTuple):
    key: ec.EllipticCurvePrivateKey
    certificate: x509.Certificate

    @property
    def pem(self) -> bytes:
        return self.certificate.public_bytes(Encoding.PEM)

    def write(self, home: Path, trusted: bytes) -> None:
        home.mkdir(parents=True)
        (home / AUTHORITY_FILE).write_bytes(trusted)
        (home / CERTIFICATE_FILE).write_bytes(self.pem)
        (home / KEY_FILE).touch(mode=0o600)
        secret = self.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        (home / KEY_FILE).write_bytes(secret)


def issue_credentials(folder: Path, days: int) -> list[Path]:
    """Write a folder for each role, and one for the authority that signs sites."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder; credentials are never overwritten")
    authority = _issue("coolnet authority", None, days)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for role in _ROLES:
        _issue(role, authority, days, server_name(role)).write(folder / role, authority.pem)
    add_site_authority(folder)
    return [folder / role for role in _ROLES]


def add_site_authority(folder: Path) -> bool:
    """Make one unless there is one. True means that a running coordinator does not know it."""
    if (folder / _SITE_AUTHORITY).exists():
        return False
    trusted = folder / "coordinator" / AUTHORITY_FILE
    if len(x509.load_pem_x509_certificates(cluster := trusted.read_bytes())) > 1:
        raise InputError(f"{folder / _SITE_AUTHORITY} is missing; put it back to add a site")
    authority = _issue("coolnet site authority", None, _LONGEST_DAYS)
    authority.write(folder / _SITE_AUTHORITY, cluster)
    trusted.write_bytes(cluster + authority.pem)
    return True


def issue_sites(folder: Path, names: list[str], days: int) -> list[Path]:
    """Write a folder for each site, with those of its server and of its clients inside."""
    homes = {name: folder / _SITES / name for name in names}
    for name, home in homes.items():
        check_site_name(name)
        if home.exists():
            raise InputError(f"{home} exists; credentials are never overwritten")
    signer, cluster = _load(folder / _SITE_AUTHORITY)
    for name, home in homes.items():
        _issue("site", signer, days, site_domain(name)).write(home, cluster)
        own = _issue("coolnet authority of a site", None, days)
        inner: dict[str, Role] = {SITE_SERVER: "coordinator", SITE_CLIENT: "client"}
        for place, role in inner.items():
            _issue(role, own, days, server_name(role)).write(home / place, own.pem)
    return list(homes.values())


def _load(home: Path) -> tuple[_Holder, bytes]:
    try:
        key = load_pem_private_key((home / KEY_FILE).read_bytes(), None)
        certificate = x509.load_pem_x509_certificate((home / CERTIFICATE_FILE).read_bytes())
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise InputError(f"{home} does not hold a key and a certificate from `cool credentials`")
    return _Holder(key, certificate), (home / AUTHORITY_FILE).read_bytes()


def _issue(subject: str, authority: _Holder | None, days: int, domain: str = "") -> _Holder:
    """Without an authority, the result is a new one."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, signs = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, subject)]), not authority
    signer, issuer = (authority.key, authority.certificate.subject) if authority else (key, name)
    use = "key_cert_sign" if signs else "digital_signature"
    builder = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(issuer)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(days=1))  # hosts' clocks differ
        .not_valid_after(now + datetime.timedelta(days=days))
        .add_extension(x509.BasicConstraints(ca=signs, path_length=0 if signs else None), True)
        .add_extension(x509.KeyUsage(**{each: each == use for each in _USES}), True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False
        )
    )
    if authority:
        purposes = [ExtendedKeyUsageOID.CLIENT_AUTH]
        purposes += [] if subject in ("client", "site") else [ExtendedKeyUsageOID.SERVER_AUTH]
        builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName(domain)]), False)
        builder = builder.add_extension(x509.ExtendedKeyUsage(purposes), False)
    return _Holder(key, builder.sign(signer, hashes.SHA256()))
