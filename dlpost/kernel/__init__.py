"""The trusted part: certificates, their JSON form, and the checker.

It imports only `logic`, FLINT and the standard library, computes exactly or with rigorous
enclosures, and never searches. docs/trust.md argues the soundness of each rule.
"""
