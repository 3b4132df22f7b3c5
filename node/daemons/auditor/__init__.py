"""An auditor's own node."""
