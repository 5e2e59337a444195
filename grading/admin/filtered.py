"""A long list with the API's filters in a form above it."""

from collections.abc import Sequence
from typing import Any, ClassVar

from django import forms
from django.core.paginator import Paginator
from django.db.models import QuerySet
from django.forms.utils import pretty_name
from django.http import HttpRequest, HttpResponse, QueryDict
from django_filters import FilterSet

from grading.admin.base import CappedPaginator, RoleAdmin, actor_of
from grading.rendering import render_page
from grading.roles import require

# The page's number, which is no filter.
PAGE = "p"


def choice_of(names: Sequence[str], given: str | None) -> forms.Select:
    """Offers the given value even if it is none of the names, so that the form shows what the list is filtered by."""
    offered = dict.fromkeys([*names, *filter(None, [given])])
    return forms.Select(choices=[("", "Any"), *((name, name) for name in offered)])


def _pages_of_ids(rows: QuerySet[Any], per_page: int) -> Paginator:
    """Ids, newest first, so that what a row prints is fetched for one page alone."""
    ids = rows.values_list("pk", flat=True)
    some = list(ids.order_by()[: CappedPaginator.MOST_ROWS])
    # A few matches are sorted here. With ORDER BY and LIMIT, PostgreSQL would scan every newer row to find them.
    if len(some) < CappedPaginator.MOST_ROWS:
        return Paginator(sorted(some, reverse=True), per_page)
    pages = CappedPaginator(ids, per_page)
    pages.count = len(some)
    return pages


class FilteredAdmin(RoleAdmin):
    """A plain table renders in a fraction of the time of the theme's general one."""

    filterset_class: ClassVar[type[FilterSet]]
    list_title: ClassVar[str]
    # The labels of the filters that are always shown, and of those behind "More filters".
    main_filters: ClassVar[dict[str, str]]
    more_filters: ClassVar[dict[str, str]]
    # Bookmarks may hold the parameters of Django's own list: the filter that each of those means.
    filter_aliases: ClassVar[dict[str, str]]
    # The foreign key that such a bookmark gives by id, and the filter of that name takes by name.
    bookmarked_relation: ClassVar[str]

    def normalise_query(self, query: QueryDict) -> None:
        """Rewrite the parameters of Django's own list as filters."""
        for alias, name in self.filter_aliases.items():
            if alias in query:
                query[name] = query.pop(alias)[-1]
        relation = self.opts.get_field(self.bookmarked_relation)
        if (number := query.get(f"{relation.name}__id__exact", "")).isdecimal() and len(number) < 18:
            del query[f"{relation.name}__id__exact"]
            query[relation.name] = str(relation.related_model.objects.filter(pk=number).first() or number)

    def widgets(self, query: QueryDict) -> dict[str, forms.Widget]:
        """For the filters that are shown as drop-down lists."""
        raise NotImplementedError

    def filtered(self, query: QueryDict) -> FilterSet:
        """An unknown filter is an error, since the list would be wider than it seems."""
        query = query.copy()
        query.pop(PAGE, None)
        self.normalise_query(query)
        filters = self.filterset_class(query, self.model.objects.all())
        filters.is_valid()
        for name in sorted(set(query) - set(filters.filters))[:5]:
            filters.form.add_error(None, f"There is no filter {name[:50]!r}.")
        return filters

    def rows(self, filters: FilterSet) -> Any:
        return filters.qs

    def page_rows(self, ids: list[int]) -> Any:
        """The records of one page, with all that it prints."""
        raise NotImplementedError

    def _fields(self, filters: FilterSet) -> dict[str, Any]:
        form, widgets = filters.form, self.widgets(filters.data)
        for name, field in form.fields.items():
            if isinstance(field, forms.DateTimeField) and len(filters.data.get(name, "")) <= len("2027-01-31"):
                field.widget = forms.DateInput({"type": "date"})
            field.widget = widgets.get(name, field.widget)
            form[name].label = (self.main_filters | self.more_filters).get(name, pretty_name(name))
        given = [name for name in form.fields if filters.data.get(name) and name not in self.main_filters]
        return {
            "main_filters": [form[name] for name in self.main_filters],
            "more_filters": [form[name] for name in dict.fromkeys([*self.more_filters, *given])],
            "more_open": bool(given),
        }

    def changelist_view(self, request: HttpRequest, extra_context: Any = None) -> HttpResponse:
        require(actor_of(request), self.read_role)
        filters = self.filtered(request.GET)
        rows = self.model.objects.none() if filters.errors else self.rows(filters)
        pages = _pages_of_ids(rows, self.list_per_page)
        page = pages.get_page(request.GET.get(PAGE))
        context = {
            "form": filters.form,
            "page": page,
            "rows": self.page_rows(list(page)),
            "capped": isinstance(pages, CappedPaginator),
            "given": [(name, value) for name, value in filters.data.items() if value],
            **self._fields(filters),
            **(extra_context or {}),
        }
        return render_page(request, f"{self.opts.model_name}_list", self.list_title, **context)
