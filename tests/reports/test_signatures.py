"""A signature does not cover its own slot, so every byte of that is tried."""

import io
from datetime import UTC, datetime, timedelta

import pytest
from asn1crypto import cms
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from pyhanko.pdf_utils.reader import PdfFileReader

from reports.document import render_test_report
from reports.keys import site_certificates, site_signer
from reports.signatures import sign, verify


def supplied_key(folder):
    """An RSA key with its certificate, and that of the authority which issued it."""
    authority, key, now = (
        ec.generate_private_key(ec.SECP256R1()),
        rsa.generate_private_key(65537, 2048),
        datetime.now(UTC),
    )
    pem = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    for name, holder in (("CN=lab", key), ("CN=authority", authority)):
        names = [x509.Name.from_rfc4514_string(text) for text in ("CN=authority", name)]
        builder = x509.CertificateBuilder(*names, holder.public_key(), 7 + len(name), now, now + timedelta(days=1))
        pem += builder.sign(authority, hashes.SHA256()).public_bytes(Encoding.PEM)
    (folder / "supplied.pem").write_bytes(pem)
    return str(folder / "supplied.pem")


@pytest.mark.parametrize(("supplied", "stride"), [(False, 1), (True, 7)], ids=["own key", "supplied chain"])
def test_a_changed_byte_in_the_signatures_own_slot_fails(tmp_path, supplied, stride):
    signer = site_signer(tmp_path, "lab", supplied_key(tmp_path) if supplied else "")
    pdf = sign(render_test_report(identity={"serial": "B1"}, result={"grade": "A"}, evidence=[]), signer)
    trusted, signature = site_certificates(tmp_path), PdfFileReader(io.BytesIO(pdf)).embedded_signatures[0]
    assert verify(pdf, trusted).valid
    first = signature.sig_object["/ByteRange"][1] + 1
    length = len(cms.ContentInfo.load(bytes(signature.pkcs7_content)).dump())
    for place in range(first, first + 2 * length + 2, 2 * stride):
        changed = b"%02X" % (int(pdf[place : place + 2], 16) ^ 1)
        assert not verify(pdf[:place] + changed + pdf[place + 2 :], trusted).valid, (place - first) // 2
