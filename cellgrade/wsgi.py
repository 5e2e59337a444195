from django.core.wsgi import get_wsgi_application

from cellgrade.bootstrap import set_up_django

set_up_django()
application = get_wsgi_application()
