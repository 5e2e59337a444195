"""Reading a stored screening model of either kind."""

from typing import Any

from estimation.screening.curve_model import CURVE_FORMAT, CurveModel
from estimation.screening.model import Model


def model_from_document(document: Any) -> Model | CurveModel:
    of_curves = isinstance(document, dict) and document.get("format") == CURVE_FORMAT
    return CurveModel.from_document(document) if of_curves else Model.from_document(document)
