"""Prices from a watched folder or a URL, and the rule for a day that has none."""

import threading
from datetime import UTC, date, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from phaseledger.node.config.plan import Plan
from phaseledger.node.config.prices import NotPublishedError
from phaseledger.node.daemons.operator.price_fetcher import ASK_SECONDS, PriceFetcher
from phaseledger.settlement.errors import InputError, RefusedError
from tests.support.devices import free_port

NAMES = {f"0x{n * 40}": name for n, name in (("1", "CSO"), ("2", "Grid"), ("3", "DSO"))}


def at(day, hour):
    return int(datetime(2026, 3, day, hour, tzinfo=UTC).timestamp())


def table(day):
    return "time,price (EUR/kWh)\n" + "".join(
        f"2026-03-{day:02}T{h:02}:00Z,0.{day:02}{h:02}\n" for h in range(24)
    )


def plan_in(folder, keys="", period=""):
    (folder / "prices").mkdir(exist_ok=True)
    text = f'timezone = "UTC"\n[period]\nslot = "1 h"\n{period}\n[site]\nload_kw = [1, 1, 1]\n'
    (folder / "plan.toml").write_text(
        f'{text}[tariffs]\nfolder = "prices"\nimport_fee = 100\n{keys}'
    )
    return Plan(folder / "plan.toml")


def opened(plan, day, now):
    opening = plan.opening(1, plan.period_on(date(2026, 3, day)), now, 6, NAMES)
    return [price / 1e6 for price in opening.terms.site.import_price_micro], " ".join(opening.notes)


def test_a_round_waits_for_its_prices_and_takes_them_from_a_file_of_any_name(tmp_path):
    plan = plan_in(tmp_path)
    (tmp_path / "prices/old.csv").write_text(table(9))
    (tmp_path / "prices/notes.txt").write_text("not prices")
    with pytest.raises(NotPublishedError):
        opened(plan, 10, at(9, 8))
    with pytest.raises(InputError, match="no file has the prices from 2026-03-10") as late:
        opened(plan, 10, at(9, 18))
    assert not isinstance(late.value, NotPublishedError)
    (tmp_path / "prices/download (3).csv").write_text(table(10))
    assert opened(plan, 10, at(9, 18))[0][5] == 100.1005


def test_at_the_last_moment_the_latest_day_stands_in_and_then_the_fallback_price(tmp_path):
    plan = plan_in(tmp_path, "fallback_price = 0.5", 'starts_at = "12:00"')
    for day in (7, 9):
        (tmp_path / f"prices/{day}.csv").write_text(table(day))
    prices, notes = opened(plan, 9, at(9, 11) - 600)
    assert (prices[0], prices[13]) == (100.0912, 100.0901)
    assert "2026-03-10 without prices take those of 2026-03-09." in notes
    prices, notes = opened(plan, 16, at(16, 11) - 600)
    assert (prices[0], prices[13]) == (100.0912, 100.5)
    assert "2026-03-17 without prices take the fallback price." in notes
    with pytest.raises(InputError, match="fallback_price"):
        opened(plan_in(tmp_path), 20, at(20, 0))


def test_a_day_that_is_there_in_part_keeps_that_part(tmp_path):
    plan = plan_in(tmp_path, "fallback_price = 0.5")
    header, *rows = table(9).splitlines()
    (tmp_path / "prices/late.csv").write_text("\n".join([header, *rows[7:]]))
    assert opened(plan, 9, at(9, 8))[0][5:9] == [100.5, 100.5, 100.0907, 100.0908]


def test_prices_are_fetched_once_published_and_a_bad_answer_is_not_kept(tmp_path, monkeypatch):
    asked, answers, now = [], {"09": table(9), "10": "<html>Try later</html>"}, [at(9, 8)]

    class Prices(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(answers[self.path[9:11]].encode())

        def log_message(self, *_):
            pass

    monkeypatch.setenv("PHASELEDGER_PRICES_TOKEN", "a&b")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Prices) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/{{date}}?from={{start}}&key={{token}}"
        plan = plan_in(tmp_path, f'url = "{url}"')
        fetcher = PriceFetcher(plan, lambda: now[0])
        fetcher.fetch()
        now[0] = at(9, 14)
        for _ in range(2):
            with pytest.raises(RefusedError, match="2026-03-10"):
                fetcher.fetch()
        assert [each.name for each in (tmp_path / "prices").iterdir()] == ["2026-03-09.csv"]
        answers["10"], now[0] = table(10), now[0] + ASK_SECONDS
        fetcher.fetch()
        server.shutdown()
    assert (len(asked), asked[0]) == (3, "/2026-03-09?from=202603090000&key=a%26b")
    assert opened(plan, 10, now[0])[0][0] == 100.1


def test_a_server_that_is_away_is_reported_without_its_address(tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    plan = plan_in(tmp_path, f'url = "http://127.0.0.1:{free_port()}/secret"')
    with pytest.raises(RefusedError, match="cannot be reached") as error:
        PriceFetcher(plan).fetch()
    assert "secret" not in str(error.value)
