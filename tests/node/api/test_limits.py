import pytest
from starlette.exceptions import HTTPException

from phaseledger.node.api import limits
from phaseledger.node.api.limits import BODY_BYTES, Buckets, caller_of
from phaseledger.settlement.errors import RefusedError
from tests.support.nodes import operator_node

JSON = {"content-type": "application/json"}


def is_problem(answer, status):
    assert answer.headers["content-type"] == "application/problem+json"
    assert set(answer.json()) == {"type", "title", "status", "detail"}
    return answer.status_code == answer.json()["status"] == status


def test_a_body_over_the_limit_gives_413_whether_or_not_its_length_is_stated(settled):
    body = b" " * (BODY_BYTES + 1)
    assert is_problem(settled.http.post("/v1/bids", content=body, headers=JSON), 413)
    assert is_problem(settled.http.post("/v1/bids", content=iter([body]), headers=JSON), 413)
    assert is_problem(settled.http.post("/v1/readings", content=body, headers=JSON), 422)


@pytest.mark.parametrize(
    "body",
    [b"[" * 400_000, ("[" * 200_000).encode("utf-16"), b'{"salt":"\\ud800"}', b"\xff\xfe\xfd"],
    ids=["deep", "deep in UTF-16", "half a surrogate pair", "not text"],
)
def test_json_that_would_hurt_the_parser_is_refused(settled, body):
    assert is_problem(settled.http.post("/v1/readings", content=body, headers=JSON), 400)


def test_every_kind_of_error_is_a_problem_document(settled):
    assert is_problem(settled.get("/v1/nothing"), 404)
    assert is_problem(settled.get("/v1/rounds/3"), 404)
    assert is_problem(settled.get("/v1/rounds", limit=0), 422)
    assert is_problem(settled.http.delete("/v1/rounds"), 405)
    assert is_problem(settled.get("/v1/me"), 401)
    assert is_problem(settled.http.post("/v1/bids", content=b"{", headers=JSON), 422)


@pytest.mark.parametrize(("error", "status"), [(RefusedError, 503), (KeyError, 500)])
def test_a_failure_of_the_node_does_not_show_its_cause(settled, monkeypatch, error, status):
    def fail():
        raise error("/a/private/path")

    monkeypatch.setattr(settled.street.market, "round_count", fail)
    answer = settled.http.get("/v1/rounds", headers={"connection": "close"})
    assert is_problem(answer, status)
    assert "private" not in answer.text


def test_too_many_requests_give_429_with_the_time_to_wait(street):
    with operator_node(street, rate=1) as node:
        node.post("/rpc", [{"method": "eth_estimateGas", "id": 1}] * 20)
        answer = node.get("/healthz")
    assert is_problem(answer, 429)
    assert int(answer.headers["retry-after"]) > 1


def test_each_caller_has_its_own_bucket_which_fills_at_the_rate(monkeypatch):
    monkeypatch.setattr(limits, "MOST_CALLERS", 3)
    now = [100.0]
    buckets = Buckets(2, 4, lambda: now[0])

    def served(caller):
        for count in range(100):
            try:
                buckets.take(caller)
            except HTTPException:
                return count
        return None

    assert [served("a"), served("a"), served("b")] == [4, 0, 4]
    now[0] += 1
    assert served("a") == 2
    now[0] += 1000
    assert [served(caller) for caller in "abcd"] == [4] * 4
    assert served("a") == 4, "the longest silent is forgotten, so that memory is bounded"


def test_an_ipv6_caller_is_its_whole_network():
    hosts = (
        "2001:db8::1",
        "2001:db8::2",
        "2001:db8:0:1::1",
        "::ffff:192.0.2.1",
        "::ffff:192.0.2.2",
    )
    first, second, *others = (caller_of({"client": (host, 1)}) for host in hosts)
    assert first == second
    assert len({first, *others}) == 4
