"""Issuing a cluster's credentials: a private authority, and a certificate for each role."""

import datetime
from pathlib import Path
from typing import get_args

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from coolnet_common.errors import InputError
from coolnet_common.rpc.credentials import (
    AUTHORITY_FILE,
    CERTIFICATE_FILE,
    KEY_FILE,
    Role,
    server_name,
)

_AUTHORITY = "coolnet authority"
_USES = (
    *("digital_signature", "content_commitment", "key_encipherment", "data_encipherment"),
    *("key_agreement", "key_cert_sign", "crl_sign", "encipher_only", "decipher_only"),
)


def issue_credentials(folder: Path, days: int) -> list[Path]:
    """Write a folder for each role. The authority's key is thrown away, so it cannot leak."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder; credentials are never overwritten")
    signer = ec.generate_private_key(ec.SECP256R1())
    authority = _certificate(_AUTHORITY, signer, signer, days).sign(signer, hashes.SHA256())
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for role in get_args(Role):
        key = ec.generate_private_key(ec.SECP256R1())
        purposes = [ExtendedKeyUsageOID.CLIENT_AUTH]
        purposes += [] if role == "client" else [ExtendedKeyUsageOID.SERVER_AUTH]
        certificate = (
            _certificate(role, key, signer, days)
            .add_extension(x509.SubjectAlternativeName([x509.DNSName(server_name(role))]), False)
            .add_extension(x509.ExtendedKeyUsage(purposes), False)
            .sign(signer, hashes.SHA256())
        )
        home = folder / role
        home.mkdir()
        (home / AUTHORITY_FILE).write_bytes(authority.public_bytes(Encoding.PEM))
        (home / CERTIFICATE_FILE).write_bytes(certificate.public_bytes(Encoding.PEM))
        (home / KEY_FILE).touch(mode=0o600)
        secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        (home / KEY_FILE).write_bytes(secret)
    return [folder / role for role in get_args(Role)]


def _certificate(
    subject: str, key: ec.EllipticCurvePrivateKey, signer: ec.EllipticCurvePrivateKey, days: int
) -> x509.CertificateBuilder:
    now, signs = datetime.datetime.now(datetime.UTC), key is signer
    use = "key_cert_sign" if signs else "digital_signature"
    return (
        x509.CertificateBuilder()
        .subject_name(x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, subject)]))
        .issuer_name(x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, _AUTHORITY)]))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(days=1))  # hosts' clocks differ
        .not_valid_after(now + datetime.timedelta(days=days))
        .add_extension(x509.BasicConstraints(ca=signs, path_length=0 if signs else None), True)
        .add_extension(x509.KeyUsage(**{name: name == use for name in _USES}), True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False
        )
    )
