"""The long-running processes of the operator and of an auditor, and what they share."""
