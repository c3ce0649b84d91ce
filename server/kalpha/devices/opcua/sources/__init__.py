"""The ways to get frames out of a session: a subscription, polling, or reads of a ring."""
