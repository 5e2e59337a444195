from urllib.parse import urlsplit

from django.urls import reverse

from tests.records import a_lot, graded_battery


def as_gunicorn_sends(client, address):
    return client.get(address, RAW_URI=address)


def test_a_serial_with_a_slash_is_reached_through_the_api(api, operator):
    graded_battery("AB/007 é%2F", lot=a_lot("2026/12"))
    line, battery = api(operator), "/api/v1/batteries/AB%2F007%20%C3%A9%252F/"
    assert as_gunicorn_sends(line, battery).json()["serial"] == "AB/007 é%2F"
    first = as_gunicorn_sends(line, f"{battery}events/?page_size=1").json()
    following = urlsplit(first["next"])
    assert as_gunicorn_sends(line, f"{following.path}?{following.query}").json()["results"] != first["results"]
    report = as_gunicorn_sends(line, "/api/v1/lots/2026%2f12/files/report.csv/")
    assert "2026_12 report.csv" in report["Content-Disposition"]


def test_a_serial_with_a_slash_has_a_page_whose_downloads_work(client, operator):
    battery = graded_battery("AB/007")
    client.force_login(operator)
    page = client.get(reverse("console:scan"), {"code": "AB/007"}, follow=True).text
    original = f"/api/v1/batteries/AB%1F007/measurements/{battery.measurements.get().pk}/original/"
    assert original in page and client.get(original).status_code == 200


def test_a_post_without_the_last_slash_stays_a_post(api, operator):
    response = api(operator).post("/api/v1/lots", {"code": "L9"})
    assert (response.status_code, response["Location"]) == (308, "/api/v1/lots/")
