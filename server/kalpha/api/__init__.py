"""REST, the live WebSocket, and the dashboard's files."""
