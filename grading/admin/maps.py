from django.contrib import admin

from grading.admin.base import RoleAdmin
from grading.models.maps import SavedMap


@admin.register(SavedMap)
class SavedMapAdmin(RoleAdmin):
    list_display = ["name", "column_map", "note"]
    search_fields = ["name"]
