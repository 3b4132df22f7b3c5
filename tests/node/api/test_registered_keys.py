from phaseledger.node.simulation.keys import throwaway_actor


def test_a_member_sees_its_meter_key_and_one_that_waits_for_its_consent(street, live):
    ann, spare = street.actors["ann"], throwaway_actor(1, "spare")

    def keys(actor):
        account = live.get("/v1/me", actor).json()
        return account["meter_key"], account["proposed_meter_key"]

    assert keys(spare) == (None, None)
    street.market.propose_meter_key(street.key, ann.address, spare.meter.key)
    assert keys(ann) == (str(ann.meter.key), str(spare.meter.key))
    street.market.accept_meter_key(ann.key, spare.meter.key)
    assert keys(ann) == (str(spare.meter.key), None)
