UNFOLD = {"SITE_TITLE": "cellgrade", "SITE_HEADER": "cellgrade"}
