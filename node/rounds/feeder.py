"""A round's feeder, loaded with the schedule on which flexibility is bought: the first."""

from phaseledger.node.rounds.flexibility import LoadedFeeder
from phaseledger.node.store.records import RecordSource, load
from phaseledger.settlement.errors import RefusedError
from phaseledger.settlement.evidence import Trading
from phaseledger.settlement.flexibility.records import FeederRecord
from phaseledger.settlement.scheduling.site_load import SiteLoad
from phaseledger.settlement.units import divide_rounded


def loaded_feeder(records: RecordSource, trading: Trading) -> LoadedFeeder:
    terms, seconds = trading.terms, trading.terms.site.slots.seconds
    if terms.flexibility is None:
        raise RefusedError(f"round {terms.round} has no flexibility market.")
    site_load = SiteLoad.under(terms.site, trading.bids.values(), trading.schedules[0])
    site_w = [[divide_rounded(joules, seconds) for joules in row] for row in site_load.phases_j]
    feeder = load(records, FeederRecord, terms.flexibility.feeder)
    return LoadedFeeder(feeder, terms.flexibility, terms.site, terms.timezone, site_w)
