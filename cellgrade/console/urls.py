from django.urls import path

from cellgrade.console.pages import battery, bench, doubts, home, inbox, intake, lot, policy, sheets, soc, upload, usage

app_name = "console"
urlpatterns = [
    path("", home.page, name="home"),
    path("scan/", intake.scan, name="scan"),
    path("intake/", intake.page, name="intake"),
    path("intake-sheet/", sheets.page, name="intake-sheet"),
    path("intake-sheet/template.csv", sheets.template, name="intake-template"),
    path("bench/", bench.page, name="bench"),
    path("bench/live/", bench.live, name="bench-live"),
    path("bench/stop-all/", bench.stop_everything, name="stop-all"),
    path("bench/acknowledge/<int:newest>/", bench.acknowledge, name="acknowledge"),
    path("bench/job/<int:pk>/<slug:name>/", bench.job_action, name="job-action"),
    path("bench/channel/<int:pk>/<slug:name>/", bench.channel_action, name="channel-action"),
    path("battery/<int:pk>/", battery.page, name="battery"),
    path("battery/<int:pk>/<slug:name>/", battery.action, name="battery-action"),
    path("doubts/", doubts.page, name="doubts"),
    path("doubts/assess/", doubts.assess_all, name="doubts-assess"),
    path("usage/<int:pk>/", usage.page, name="usage"),
    path("soc/<int:pk>/", soc.page, name="soc"),
    path("inbox/", inbox.page, name="inbox"),
    path("inbox/watcher.py", inbox.watcher, name="watcher"),
    path("inbox/<int:pk>/file/", inbox.download, name="inbox-download"),
    path("inbox/<int:pk>/<slug:name>/", inbox.action, name="inbox-action"),
    path("upload/", upload.page, name="upload"),
    path("upload/preview/", upload.preview, name="upload-preview"),
    path("upload/store/", upload.store, name="upload-store"),
    path("lot/<int:pk>/", lot.page, name="lot"),
    path("lot/<int:pk>/live/", lot.live, name="lot-live"),
    path("lot/<int:pk>/<slug:name>/", lot.action, name="lot-action"),
    path("policy/<int:pk>/", policy.page, name="policy"),
]
