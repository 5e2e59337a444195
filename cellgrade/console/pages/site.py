"""The Site page: the letterhead, the public address, and the way to the e-mail settings."""

from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from cellgrade.console.plots import image_address
from estimation.errors import InputError
from grading.admin.base import action_view, actor_of, errors_on, needs_role
from grading.models.base import as_validation_error
from grading.models.site import SiteDetails
from grading.rendering import render_page
from grading.roles import Role
from grading.services.site import VARIABLES, Issuer, issuer, save_site_details, set_by_environment
from instruments.models import Alerting
from instruments.services.alerting import send_test_mail
from reports.logos import MOST_LOGO_BYTES, store_logo


class SiteForm(forms.ModelForm):
    logo = forms.FileField(
        required=False,
        widget=forms.FileInput(attrs={"accept": ".svg,.png,.jpg,.jpeg"}),
        help_text=f"SVG, PNG or JPEG, up to {MOST_LOGO_BYTES >> 20} MB. It is printed within 42 × 13 mm.",
    )
    remove_logo = forms.BooleanField(label="Remove the logo", required=False)

    class Meta:
        model = SiteDetails
        fields = ["name", "address", "contact", "public_url"]
        widgets = {"address": forms.Textarea(attrs={"rows": 3}), "contact": forms.Textarea(attrs={"rows": 3})}
        help_texts = {
            "name": "Your company, as certificates name it.",
            "contact": "An e-mail address or telephone number for buyers. The public page shows it to them.",
            "public_url": "Where buyers reach this site, such as https://grades.example.com. QR codes point there.",
        }

    def __init__(self, data: Any = None, files: Any = None) -> None:
        super().__init__(data, files, instance=SiteDetails.current())
        self._given = set_by_environment()
        for detail, value in self._given.items():
            field = self.fields[detail]
            field.help_text = f"{VARIABLES[detail]} in the environment or in settings.env sets this, and wins."
            field.disabled = True
            # Only shown, so that the environment's value is neither checked nor stored.
            field.widget.attrs["placeholder"], self.initial[detail] = value, ""
        if "logo" in self._given or not self.instance.logo_sha256:
            del self.fields["remove_logo"]

    def clean_logo(self) -> str:
        if not (file := self.cleaned_data["logo"]):
            return ""
        with as_validation_error():
            return store_logo(file.read(MOST_LOGO_BYTES + 1))

    def changes(self) -> dict[str, str]:
        values = self.cleaned_data
        found = {name: values[name] for name in self.Meta.fields if name not in self._given}
        return found | ({"logo_sha256": values["logo"]} if values["logo"] or values.get("remove_logo") else {})


def _logo(present: Issuer) -> dict[str, str]:
    from reports.typesetting import logo_svg

    try:
        svg = logo_svg(logo) if (logo := present.logo()) else ""
    except InputError as error:
        return {"logo_problem": str(error)}
    return {"logo": svg and image_address(svg)}


@needs_role(Role.ADMINISTRATOR)
def page(request: HttpRequest) -> HttpResponse:
    form = SiteForm(request.POST, request.FILES) if request.method == "POST" else SiteForm()
    if form.is_valid():
        with errors_on(form):
            save_site_details(changes=form.changes(), actor=actor_of(request))
            messages.success(request, "Saved. New documents use these details, and issued ones stay as they are.")
            return redirect("console:site")
    present = issuer()
    return render_page(
        request,
        "site",
        "Site",
        form=form,
        issuer=present,
        earlier_urls=[url for url in form.instance.answered_urls if url != present.public_url],
        alerting=Alerting.objects.first(),
        **_logo(present),
    )


@action_view(Role.ADMINISTRATOR)
def test_mail(request: HttpRequest) -> HttpResponse:
    send_test_mail(actor=actor_of(request))
    messages.success(request, "The mail server took the test. See that it arrives.")
    return redirect("console:site")
