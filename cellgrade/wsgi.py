import gc

from django.core.wsgi import get_wsgi_application
from django.urls import reverse

from cellgrade.bootstrap import set_up_django

set_up_django()
application = get_wsgi_application()

# Load every view now, not during the first request, and spare later collections from walking all that was imported.
reverse("admin:index")
gc.freeze()
