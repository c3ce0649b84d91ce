"""Alembic's entry point. kalpha runs it at start, on a connection that it has opened."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], render_as_batch=True)
with context.begin_transaction():
    context.run_migrations()
