"""The historian: each change of each tag, and the journal of who changed what."""
