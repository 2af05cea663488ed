"""Released keys that are gone. CHANGELOG.md has their upgrade steps; stored files still open."""

REMOVED_KEYS = {"linking.background"}
