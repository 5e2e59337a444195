"""The site's signing key, and the certificates of every key that it has signed with."""

import hashlib
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path

from asn1crypto import keys as asn1_keys
from asn1crypto import x509 as asn1_x509
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
    load_pem_private_key,
)
from pyhanko.sign.signers import SimpleSigner
from pyhanko_certvalidator.registry import SimpleCertificateStore

from estimation.errors import InputError
from grading.durable_files import write_once

_VALIDITY = timedelta(days=30 * 365)
_LONGEST_COMMON_NAME = 64


def _name(issuer: str) -> x509.Name:
    common_name = issuer.encode()[:_LONGEST_COMMON_NAME].decode(errors="ignore") or "cellgrade"
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])


def _self_signed(key: ec.EllipticCurvePrivateKey, issuer: str) -> bytes:
    name, now = _name(issuer), datetime.now(UTC)
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + _VALIDITY)
        .add_extension(usage, critical=True)
        .sign(key, hashes.SHA256())
    )
    return certificate.public_bytes(Encoding.PEM)


def _new_key_and_certificate(issuer: str) -> bytes:
    key = ec.generate_private_key(ec.SECP256R1())
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()) + _self_signed(key, issuer)


def read_certificates(path: Path) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: no PEM certificate can be read from it.") from error


def site_certificates(keys_dir: Path) -> list[x509.Certificate]:
    return [found for path in sorted(keys_dir.glob("trusted/*.pem")) for found in read_certificates(path)]


def _chain_in_the_name_of(issuer: str, chain: list[x509.Certificate], key_path: Path) -> list[x509.Certificate]:
    """The site's own key gets a further certificate for each name that the issuer takes."""
    first = chain[0]
    if first.subject == _name(issuer) or first.issuer != first.subject:
        return chain
    digest = hashlib.sha256(first.public_bytes(Encoding.DER) + _name(issuer).public_bytes()).hexdigest()
    path = key_path.with_name(f"name-{digest[:16]}.pem")
    if not path.exists():
        key = load_pem_private_key(key_path.read_bytes(), None)
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            return chain
        write_once(path, _self_signed(key, issuer))
    return read_certificates(path)


@lru_cache(maxsize=4)
def _signer(key_pem: bytes, chain: tuple[x509.Certificate, ...], passphrase: str) -> SimpleSigner:
    key = load_pem_private_key(key_pem, passphrase.encode() or None)
    public = (Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    if key.public_key().public_bytes(*public) != chain[0].public_key().public_bytes(*public):
        raise ValueError("it does not belong to the signing certificate")
    certificates = [asn1_x509.Certificate.load(link.public_bytes(Encoding.DER)) for link in chain]
    private = asn1_keys.PrivateKeyInfo.load(key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption()))
    return SimpleSigner(certificates[0], private, SimpleCertificateStore.from_certs(certificates))


def site_signer(
    keys_dir: Path, issuer: str, key: str = "", certificate: str = "", passphrase: str = ""
) -> SimpleSigner:
    """The supplied key, or else one made on first use. Its certificate is kept, to outlast a change of key."""
    key_path = Path(key) if key else keys_dir / "signing.pem"
    if not key and not key_path.exists():
        write_once(key_path, _new_key_and_certificate(issuer))
    chain = read_certificates(Path(certificate) if certificate else key_path)
    try:
        if not (key or certificate):
            chain = _chain_in_the_name_of(issuer, chain, key_path)
        signer = _signer(key_path.read_bytes(), tuple(chain), passphrase if key else "")
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{key_path}: the signing key cannot be used: {error}") from error
    pem = chain[0].public_bytes(Encoding.PEM)
    write_once(keys_dir / "trusted" / f"{hashlib.sha256(pem).hexdigest()[:16]}.pem", pem)
    return signer
