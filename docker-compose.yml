# Put POSTGRES_PASSWORD, REDIS_PASSWORD and CHARGELOOM_ADMIN_KEY in .env first. See docs/reference/deployment.md.

x-chargeloom: &chargeloom
  build: .
  init: true
  environment:
    CHARGELOOM_DATABASE_URL: postgresql://chargeloom@postgres:5432/chargeloom
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    CHARGELOOM_REDIS_URL: redis://:${REDIS_PASSWORD:?set REDIS_PASSWORD in .env}@redis:6379/0
    CHARGELOOM_ADMIN_KEY: ${CHARGELOOM_ADMIN_KEY:?set CHARGELOOM_ADMIN_KEY in .env}

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: chargeloom
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, chargeloom]
      interval: 5s
      retries: 20

  # It stores nothing, so it needs no volume.
  redis:
    image: redis:7
    restart: unless-stopped
    user: redis
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set REDIS_PASSWORD in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set REDIS_PASSWORD in .env}
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      retries: 20

  migrate:
    <<: *chargeloom
    command: [chargeloom, migrate]
    healthcheck:
      disable: true
    depends_on:
      postgres:
        condition: service_healthy

  gateway:
    <<: *chargeloom
    command: [chargeloom, gateway, --host, 0.0.0.0]
    restart: unless-stopped
    ports:
      - "${CHARGELOOM_PUBLISH:-127.0.0.1:9000}:9000"
    depends_on: &migrated
      migrate:
        condition: service_completed_successfully
      redis:
        condition: service_healthy

  worker:
    <<: *chargeloom
    command: [chargeloom, worker]
    restart: unless-stopped
    healthcheck:
      test: [CMD, celery, --app, workers.tasks, inspect, ping, --timeout, "5"]
      interval: 30s
      timeout: 20s
      start_period: 30s
    depends_on: *migrated

volumes:
  postgres:
