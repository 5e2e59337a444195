"""An admin for records that background work makes from a form, and that have a page of their own with buttons."""

from typing import Any, ClassVar

from django import forms
from django.contrib import messages
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import URLPattern, path

from grading.admin.base import ReadOnlyAdmin, actor_of, errors_on, shows_errors
from grading.models import Assessment, Operation
from grading.rendering import render_page
from grading.roles import Actor, Role, has_role, require


def either(label: str, no: str, yes: str) -> forms.Field:
    """A boolean field, shown as a drop-down list with these words for its two values."""
    return forms.BooleanField(label=label, required=False, widget=forms.Select(choices=[("", no), ("yes", yes)]))


def typed(request: HttpRequest, name: str) -> str:
    """The text that was posted under this name, validated as a form field would be."""
    return forms.CharField(required=False, max_length=2000).clean(request.POST.get(name))


class WorkflowAdmin(ReadOnlyAdmin):
    start_role: ClassVar[Role]
    start_form: ClassVar[type[forms.Form]]
    start_title: ClassVar[str]
    start_help: ClassVar[str]
    # The key of the operation's result that holds the new record's id.
    result_key: ClassVar[str]
    page_template: ClassVar[str]

    def start(self, wanted: dict[str, Any], actor: Actor) -> Operation:
        raise NotImplementedError

    def page_context(self, request: HttpRequest, record: Any) -> dict[str, Any]:
        raise NotImplementedError

    def act(self, request: HttpRequest, record: Any) -> str:
        """Do what a button on the record's page asks, and say what was done."""
        raise NotImplementedError

    def has_add_permission(self, request: HttpRequest) -> bool:
        return has_role(request.user, self.start_role)

    def _url_name(self, view: str) -> str:
        return f"{self.opts.app_label}_{self.opts.model_name}_{view}"

    def get_urls(self) -> list[URLPattern]:
        view = self.admin_site.admin_view(self.working_view)
        return [path("working/<int:operation_id>/", view, name=self._url_name("working")), *super().get_urls()]

    def add_view(self, request: HttpRequest, *_: Any, **__: Any) -> HttpResponse:
        require(actor_of(request), self.start_role)
        # The demo has nothing but simulated batteries to offer.
        graded = Assessment.objects.exclude(grade="")
        simulated = graded.exists() and not graded.filter(simulated=False).exists()
        form = self.start_form(request.POST or None, initial={"simulated": "yes" if simulated else ""})
        if form.is_valid():
            with errors_on(form):
                operation = self.start(form.cleaned_data, actor_of(request))
                return redirect(f"admin:{self._url_name('working')}", operation.pk)
        return render_page(request, "start", self.start_title, help=self.start_help, form=form)

    def working_view(self, request: HttpRequest, operation_id: int) -> HttpResponse:
        require(actor_of(request), self.read_role)
        operation = get_object_or_404(Operation, pk=operation_id)
        if not operation.finished_at:
            return render_page(request, "working", self.start_title, operation=operation)
        if operation.error:
            messages.error(request, operation.error)
            return redirect(f"admin:{self._url_name('add')}")
        if not isinstance(made := operation.result.get(self.result_key), int):
            raise Http404
        return redirect(f"admin:{self._url_name('change')}", made)

    def change_view(self, request: HttpRequest, object_id: str, *_: Any, **__: Any) -> HttpResponse:
        require(actor_of(request), self.read_role)
        if (record := self.get_object(request, object_id)) is None:
            raise Http404
        if request.method == "POST":
            return self._post(request, record)
        return render_page(request, self.page_template, str(record), **self.page_context(request, record))

    @shows_errors
    def _post(self, request: HttpRequest, record: Any) -> HttpResponse:
        messages.success(request, self.act(request, record))
        return redirect(request.get_full_path())
