"""The exports of a user's own orders and fills. Each module says only where its broker differs from a plain table."""
