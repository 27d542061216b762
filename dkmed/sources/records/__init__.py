"""The text formats of some fields, in which a record is a sequence, a fingerprint or a series."""
