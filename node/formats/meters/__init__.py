"""What real meters send, turned into registers. docs/meter-files.md states the rules."""
