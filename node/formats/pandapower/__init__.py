"""pandapower's JSON networks as OpenDSS scripts. docs/feeders.md states what is assumed."""
