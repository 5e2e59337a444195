"""PAdES signatures: making one, and checking one offline."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

from asn1crypto import cms
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
from pyhanko.pdf_utils.reader import PdfFileReader
from pyhanko.sign import fields, signers
from pyhanko.sign.validation import SignatureCoverageLevel, validate_pdf_signature
from pyhanko_certvalidator import ValidationContext


@dataclass(frozen=True)
class Verdict:
    valid: bool
    reason: str
    signer: str | None = None
    signed_at: str | None = None


def sign(pdf: bytes, signer: signers.Signer) -> bytes:
    metadata = signers.PdfSignatureMetadata(field_name="Issuer", subfilter=fields.SigSeedSubFilter.PADES)
    return signers.sign_pdf(IncrementalPdfFileWriter(io.BytesIO(pdf)), metadata, signer=signer).getvalue()


def _verify(pdf: bytes, trusted: Sequence[x509.Certificate]) -> Verdict:
    signatures = PdfFileReader(io.BytesIO(pdf)).embedded_signatures
    if not signatures:
        return Verdict(False, "It has no signature.")
    signature = signatures[0]
    signed_at, certificate = signature.self_reported_timestamp, signature.signer_cert
    # The very certificate is compared, not a chain: whoever else its authority has certified is a stranger.
    if certificate.dump() not in {known.public_bytes(Encoding.DER) for known in trusted}:
        return Verdict(False, "It was signed with an unknown key. Give the issuer's certificate with --cert.")
    context = ValidationContext(trust_roots=[certificate], allow_fetching=False, moment=signed_at)
    status = validate_pdf_signature(signature, context, skip_diff=True)
    if not (status.intact and status.valid):
        return Verdict(False, "It was changed after it was signed.")
    if len(signatures) > 1 or status.coverage != SignatureCoverageLevel.ENTIRE_FILE:
        return Verdict(False, "Something was appended after it was signed.")
    # The signature's own slot is the one part of the file that it does not cover.
    _, start, end, _ = signature.sig_object["/ByteRange"]
    written = bytes(signature.pkcs7_content)
    if pdf[start:end] != b"<" + written.hex().upper().encode() + b">" or any(written[len(_container(written)) :]):
        return Verdict(False, "Its signature field was changed after it was signed.")
    signer = certificate.subject.human_friendly
    return Verdict(True, "The signature holds and nothing was changed.", signer, signed_at and signed_at.isoformat())


def _container(slot: bytes) -> bytes:
    """The CMS structure at the start of a signature's slot, without the padding after it."""
    return cms.ContentInfo.load(slot).dump()


def verify(pdf: bytes, trusted: Sequence[x509.Certificate]) -> Verdict:
    try:
        return _verify(pdf, trusted)
    except Exception:  # A damaged file can fail anywhere in the PDF and ASN.1 parsers, with any type of error.
        return Verdict(False, "It is damaged and cannot be read as a signed PDF.")
