# The service, PostgreSQL and the simulator. docs/operating.md has the three commands to start it.
services:
  kalpha:
    build: .
    command: ["serve"]
    init: true
    restart: unless-stopped
    stop_grace_period: 20s
    environment:
      KALPHA_DATABASE_URL: postgresql://kalpha@postgres:5432/kalpha
      KALPHA_ALLOWED_HOSTS: ${KALPHA_ALLOWED_HOSTS:-localhost}
      PGPASSWORD: ${POSTGRES_PASSWORD:?Choose a POSTGRES_PASSWORD, and put it in .env}
    ports: ["${KALPHA_PUBLISH:-127.0.0.1:8000}:8000"]
    volumes: ["data:/data"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz', timeout=4)"]
      interval: 10s
      start_period: 120s

  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: kalpha
      POSTGRES_DB: kalpha
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Choose a POSTGRES_PASSWORD, and put it in .env}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-p", "5432", "-U", "kalpha"]
      interval: 5s

  simulator:
    build: .
    command: ["simulate", "--host", "0.0.0.0", "--port", "4840"]
    init: true
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "python", "-c", "import socket; socket.create_connection(('127.0.0.1', 4840), 4)"]
      interval: 10s
      start_period: 60s

volumes:
  data:
  database:
