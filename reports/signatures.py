"""PAdES signatures: making one, and checking one offline."""

import hashlib
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from asn1crypto import cms, core
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from pyhanko.pdf_utils.generic import NameObject, TextStringObject
from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
from pyhanko.pdf_utils.reader import PdfFileReader
from pyhanko.pdf_utils.writer import BasePdfFileWriter
from pyhanko.sign import fields, signers
from pyhanko.sign.signers.constants import ESIC_EXTENSION_1
from pyhanko.sign.validation import EmbeddedPdfSignature, SignatureCoverageLevel, validate_pdf_signature
from pyhanko_certvalidator import ValidationContext

# The certificates beside a signature are not signed, so their digest goes into the catalogue, which is.
_CHAIN_KEY = NameObject("/CellgradeChain")


@dataclass(frozen=True)
class Verdict:
    valid: bool
    reason: str
    signer: str | None = None
    signed_at: str | None = None


def _digest_of(certificates: Iterable[core.Asn1Value]) -> str:
    return hashlib.sha256(b"".join(sorted({certificate.dump() for certificate in certificates}))).hexdigest()


class _PdfA3Signer(signers.PdfSigner):
    """PDF/A-3 is PDF 1.7, where PAdES already allows ECDSA. For such a key pyHanko would declare PDF 2.0."""

    def register_extensions(self, pdf_out: BasePdfFileWriter, *, md_algorithm: str) -> None:
        pdf_out.ensure_output_version((1, 7))
        pdf_out.register_extension(ESIC_EXTENSION_1)


def sign(pdf: bytes, signer: signers.Signer) -> bytes:
    metadata = signers.PdfSignatureMetadata(field_name="Issuer", subfilter=fields.SigSeedSubFilter.PADES)
    writer = IncrementalPdfFileWriter(io.BytesIO(pdf))
    writer.root[_CHAIN_KEY] = TextStringObject(_digest_of([signer.signing_cert, *(signer.cert_registry or ())]))
    writer.update_root()
    return _PdfA3Signer(metadata, signer).sign_pdf(writer).getvalue()


def _envelope(signature: EmbeddedPdfSignature) -> bytes:
    """The CMS structure as it is issued, built again around its signed parts."""
    found, certificate, digest = signature.signer_info, signature.signer_cert, signature.md_algorithm
    named = {"issuer": certificate.issuer, "serial_number": certificate.serial_number}
    signer_info = {
        "version": "v1",
        "sid": {"issuer_and_serial_number": named},
        "digest_algorithm": {"algorithm": digest},
        "signed_attrs": found["signed_attrs"],
        "signature_algorithm": signers.ExternalSigner(certificate, None).get_signature_mechanism_for_digest(digest),
        "signature": found["signature"].native,
    }
    content = {
        "version": "v1",
        "digest_algorithms": [{"algorithm": digest}],
        "encap_content_info": {"content_type": "data"},
        "certificates": list(signature.signed_data["certificates"]),
        "signer_infos": [signer_info],
    }
    return cms.ContentInfo({"content_type": "signed_data", "content": content}).dump()


def _slot_is_as_issued(pdf: bytes, signature: EmbeddedPdfSignature) -> bool:
    """The signature's own slot is the one part of the file that it does not cover."""
    _, start, end, _ = signature.sig_object["/ByteRange"]
    expected = b"<" + _envelope(signature).hex().upper().encode().ljust(end - start - 2, b"0") + b">"
    chain = _digest_of(signature.signed_data["certificates"])
    # Documents of version 0.1 have no such digest.
    return pdf[start:end] == expected and signature.reader.root.get(_CHAIN_KEY, chain) == chain


def _verify(pdf: bytes, trusted: Sequence[x509.Certificate]) -> Verdict:
    signatures = PdfFileReader(io.BytesIO(pdf)).embedded_signatures
    if not signatures:
        return Verdict(False, "It has no signature.")
    signature = signatures[0]
    signed_at, certificate = signature.self_reported_timestamp, signature.signer_cert
    # The very certificate is compared, not a chain: other certificates of the same authority are not trusted.
    if certificate.dump() not in {known.public_bytes(Encoding.DER) for known in trusted}:
        return Verdict(False, "It was signed with an unknown key. Give the issuer's certificate with --cert.")
    context = ValidationContext(trust_roots=[certificate], allow_fetching=False, moment=signed_at)
    status = validate_pdf_signature(signature, context, skip_diff=True)
    if not (status.intact and status.valid):
        return Verdict(False, "It was changed after it was signed.")
    if len(signatures) > 1 or status.coverage != SignatureCoverageLevel.ENTIRE_FILE:
        return Verdict(False, "Something was appended after it was signed.")
    if not _slot_is_as_issued(pdf, signature):
        return Verdict(False, "Its signature field was changed after it was signed.")
    signer = certificate.subject.human_friendly
    return Verdict(True, "The signature holds and nothing was changed.", signer, signed_at and signed_at.isoformat())


def verify(pdf: bytes, trusted: Sequence[x509.Certificate]) -> Verdict:
    try:
        return _verify(pdf, trusted)
    except Exception:  # A damaged file can fail anywhere in the PDF and ASN.1 parsers, with any type of error.
        return Verdict(False, "It is damaged and cannot be read as a signed PDF.")
