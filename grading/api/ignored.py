"""Finds the parts of a request that its route would silently ignore."""

import difflib
import json
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from django.db.models import QuerySet
from django.http import Http404, QueryDict
from django.utils.datastructures import MultiValueDict
from rest_framework import serializers
from rest_framework.exceptions import APIException, ParseError, UnsupportedMediaType
from rest_framework.renderers import JSONRenderer
from rest_framework.utils import html

from grading.api.declared import Declared, declared_by, takes_many
from grading.api.filters import names_a_record, naming_field
from grading.api.parsing import NestedTooDeep, WithRepeats, refuse_deep_text

MOST_NAMED = 20
_LONGEST_NAME = 100
_UNKNOWN_FIELD = "There is no such field."
_READ_ONLY = "It cannot be set here."
_REPEATED = "It is given more than once, and only the last counts."
# In a form, the parts of a field are `name.part`, `name[0]` and `name[0]part`.
_FORM_KEY = re.compile(r"([^.\[]*)(\.|\[[0-9]+\])?")

_Path = tuple[str | int, ...]


@dataclass(frozen=True)
class _Ignored:
    path: _Path
    reason: str
    # The names that may have been meant.
    known: Collection[str] = ()


def _in_fields(fields: Mapping[str, serializers.Field], data: Mapping[str, Any], path: _Path) -> Iterator[_Ignored]:
    writable = [name for name, field in fields.items() if not field.read_only]
    for name, value in data.items():
        if name not in fields:
            yield _Ignored((*path, name), _UNKNOWN_FIELD, writable)
        elif fields[name].read_only:
            yield _Ignored((*path, name), _READ_ONLY)
        elif isinstance(data, WithRepeats) and name in data.repeated:
            yield _Ignored((*path, name), _REPEATED)
        elif isinstance(value, dict | list):
            yield from _in_value(fields[name], value, (*path, name))


def _in_form(fields: Mapping[str, serializers.Field], form: MultiValueDict, path: _Path) -> Iterator[_Ignored]:
    writable = [name for name, field in fields.items() if not field.read_only]
    for key, values in form.lists():
        name, separator = _FORM_KEY.match(key).groups("")  # type: ignore[union-attr]
        field = fields.get(name)
        if field is not None and field.read_only:
            yield _Ignored((*path, key), _READ_ONLY)
        elif field is None or (key != name and separator[:1] != _separator_of(field)):
            yield _Ignored((*path, key), _UNKNOWN_FIELD, writable)
        elif key == name and _separator_of(field) and not takes_many(field):
            yield _Ignored((*path, key), "A form cannot hold it as one value. Send the request as JSON.")
        elif len(set(values)) > 1 and not (key == name and takes_many(field)):
            yield _Ignored((*path, key), _REPEATED)
        if isinstance(field, serializers.JSONField):
            refuse_deep_text(form[key])
    for name in writable:
        if isinstance(fields[name], serializers.Serializer):
            yield from _in_value(fields[name], html.parse_html_dict(form, name), (*path, name))
        elif isinstance(fields[name], serializers.ListSerializer):
            yield from _in_value(fields[name], html.parse_html_list(form, name), (*path, name))


def _separator_of(field: serializers.Field) -> str | None:
    """The character that follows the field's name in the keys of a form. None for a field without parts."""
    if isinstance(field, serializers.ListSerializer | serializers.ListField):
        return "["
    return "." if isinstance(field, serializers.Serializer | serializers.DictField) else None


def _in_value(field: serializers.Field, value: Any, path: _Path) -> Iterator[_Ignored]:
    """A value of the wrong kind, or too long a list, is left for its serializer to refuse."""
    child = getattr(field, "child", None)
    if isinstance(value, list) and len(value) > (getattr(field, "max_length", None) or len(value)):
        return
    if isinstance(field, serializers.Serializer) and isinstance(value, dict):
        find_in = _in_form if isinstance(value, MultiValueDict) else _in_fields
        yield from find_in(field.fields, value, path)  # type: ignore[arg-type]
    elif isinstance(child, serializers.BaseSerializer | serializers.ListField | serializers.DictField):
        members = value.items() if isinstance(value, dict) else enumerate(value if isinstance(value, list) else ())
        for key, member in members:
            yield from _in_value(child, member, (*path, key))


def _current_record(view: Any) -> dict[str, Any]:
    """What a GET of the same address answers."""
    try:
        shown = getattr(view.get(view.request, *view.args, **view.kwargs), "data", None)
    except (Http404, APIException):
        return {}
    return json.loads(JSONRenderer().render(shown)) if isinstance(shown, dict) else {}


def _without_unchanged(view: Any, ignored: list[_Ignored]) -> Iterator[_Ignored]:
    """A client may read a record, change one field and send it all back. Its unchanged fields are not reported."""
    current, sent = _current_record(view), view.request.data
    for one in ignored:
        name = str(one.path[0])
        if len(one.path) > 1 or name not in current or one.reason == _REPEATED:
            yield one
        elif sent[name] not in (current[name], "" if current[name] is None else str(current[name])):
            yield _Ignored(one.path, _READ_ONLY)


def _in_body(view: Any, declared: Declared) -> Iterator[_Ignored]:
    request = view.request
    body = declared.body(request.content_type)
    try:
        sent = request.data
    except (ParseError, UnsupportedMediaType) as error:
        if body is not None or isinstance(error, NestedTooDeep):
            raise
        sent = True
    if body is None and not isinstance(sent, dict):
        if sent:
            yield _Ignored(("body",), "This route takes no body.")
        return
    found = _in_value(serializers.Serializer() if body is None else body, sent, ())
    ignored = [one for one in found if one.path != ("csrfmiddlewaretoken",)]
    sent_back = ignored and request.method in ("PUT", "PATCH") and hasattr(view, "get")
    yield from _without_unchanged(view, ignored) if sent_back else ignored


def _fault_of_filter(filterset: Any, records: QuerySet[Any], name: str, query: QueryDict) -> str | None:
    found = filterset.base_filters[name]
    value = found.field.widget.value_from_datadict(query, {}, name)
    if not str(query[name]).strip():
        return "It has no value, so it filters nothing."
    if value is None:
        return "It takes true or false, so it filters nothing."
    if isinstance(value, list):
        return None
    if len(set(query.getlist(name))) > 1:
        return _REPEATED
    field = naming_field(records.model, found)
    if not field or names_a_record(field, value.strip()):
        return None
    # A filter with its own method may know other names too, such as one that a record used to have.
    if found.method and filterset({name: value}, records).qs.exists():
        return None
    return f"No {field.model._meta.verbose_name} has that {field.verbose_name}."


def _in_query(view: Any, declared: Declared) -> Iterator[_Ignored]:
    query = view.request.query_params
    filterset = None
    if query and declared.filtered:
        records = view.get_queryset() if view.queryset is None else view.queryset
        filterset = view.filter_backends[0]().get_filterset_class(view, records)
    filters = getattr(filterset, "base_filters", {})
    known = [*declared.query, *(name for name in filters if "__" not in name)]
    for name, values in query.lists():
        if name in filters:
            if fault := _fault_of_filter(filterset, records, name, query):
                yield _Ignored((name,), fault)
        elif name not in declared.query:
            yield _Ignored((name,), f"There is no such {'filter' if filters else 'parameter'}.", known)
        elif len(set(values)) > 1 and not declared.query[name]:
            yield _Ignored((name,), _REPEATED)
        elif name == "page_size" and not re.fullmatch("0*[1-9][0-9]{0,17}", values[0]):
            yield _Ignored((name,), "It takes a whole number above 0.")


def _near_name(name: str, known: Collection[str]) -> str | None:
    """The known name with the closest spelling, or else the only one that differs by just a unit or a prefix."""
    name = name[:_LONGEST_NAME].lower()
    longer = [one for one in known if f"_{name}_" in f"_{one}_" or f"_{one}_" in f"_{name}_"]
    near = difflib.get_close_matches(name, known, n=1, cutoff=0.75) or (longer if len(longer) == 1 else [])
    return near[0] if near else None


def _described(ignored: list[_Ignored]) -> dict[str, str]:
    """The reason for each dotted name. A fault that recurs in the rows of a list is reported once, at its first row."""
    firsts: dict[tuple[str, ...], _Ignored] = {}
    counts: Counter[_Path] = Counter()
    for one in ignored:
        column = tuple(part for part in one.path if isinstance(part, str))
        firsts.setdefault(column, one)
        counts[column] += len(column) < len(one.path)
    described = {}
    for column, one in list(firsts.items())[:MOST_NAMED]:
        name = ".".join(map(str, one.path))[:_LONGEST_NAME].encode(errors="replace").decode()
        near = _near_name(column[-1], one.known)
        described[name] = (
            one.reason
            + (f" Did you mean {near}?" if near else "")
            + (f" It is in {counts[column]:,} rows." if counts[column] > 1 else "")
        )
    if len(firsts) > MOST_NAMED:
        described["..."] = f"And {len(firsts) - MOST_NAMED:,} more."
    return described


def find_ignored(view: Any) -> dict[str, str]:
    """The reason for each field, filter or parameter that would not act as its sender meant, by its dotted name."""
    declared = declared_by(view)
    reads = view.request.method in ("GET", "HEAD")
    return _described([*_in_query(view, declared), *(() if reads else _in_body(view, declared))])
