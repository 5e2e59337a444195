"""What the OpenAPI schema says of every route: its errors, and the Idempotency-Key of a POST."""

from typing import Any

from drf_spectacular.types import OpenApiTypes

from grading.api.idempotency import HEADER, KEY_PATTERN

_ERROR = {
    "type": "object",
    "required": ["error"],
    "properties": {
        "error": {
            "type": "object",
            "required": ["code", "message", "fields"],
            "properties": {
                "code": {"type": "string"},
                "message": {"type": "string"},
                "fields": {"type": "object", "additionalProperties": {"type": "array", "items": {"type": "string"}}},
            },
        }
    },
}
_READ_ERRORS = {
    "400": "The request is malformed.",
    "401": "There is no valid token.",
    "403": "The token's role is too low.",
    "404": "There is no such record.",
    "409": "The present state of a record forbids it.",
}
_WRITE_ERRORS = _READ_ERRORS | {"415": "The body has a type that this route does not take."}
_KEY = {
    "name": HEADER,
    "in": "header",
    "description": "A retry with the same key has no second effect, and gets the first answer.",
    "schema": {"type": "string", "pattern": KEY_PATTERN},
}


def a_file(*content_types: str) -> dict[Any, Any]:
    """The `responses` of a download."""
    return {(200, content_type): OpenApiTypes.BINARY for content_type in content_types}


def add_common_parts(result: dict[str, Any], **_: Any) -> dict[str, Any]:
    result["components"]["schemas"]["Error"] = _ERROR
    content = {"application/json": {"schema": {"$ref": "#/components/schemas/Error"}}}
    for operations in result["paths"].values():
        for method, operation in operations.items():
            for status, description in (_READ_ERRORS if method == "get" else _WRITE_ERRORS).items():
                operation["responses"].setdefault(status, {"description": description, "content": content})
            if method == "post":
                operation.setdefault("parameters", []).append(_KEY)
    return result
