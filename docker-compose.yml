# `docker compose up` serves the bundled models from Postgres at localhost:8080, and a simulated book from a query.
# `REPLICAS=3 docker compose up` runs three replicas. Set ROLLRATE_ADMIN_KEY to publish over HTTP, and to read the book.
services:
  postgres:
    image: ${POSTGRES_IMAGE:-docker.io/library/postgres:17}
    environment:
      POSTGRES_USER: rollrate
      # The database is reachable only from the other containers.
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-rollrate}
    volumes:
      - registry:/var/lib/postgresql/data
      - socket:/var/run/postgresql
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "rollrate"]
      interval: 2s
      retries: 30
    restart: unless-stopped

  # Postgres takes POSTGRES_PASSWORD only on its first start. This sets it on every start, through the trusted socket.
  password:
    image: ${POSTGRES_IMAGE:-docker.io/library/postgres:17}
    command: ["psql", "--username", "rollrate", "--file", "/set-password.sql"]
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-rollrate}
    volumes:
      - socket:/var/run/postgresql
      - ./examples/set-password.sql:/set-password.sql:ro
    depends_on:
      postgres:
        condition: service_healthy

  sample:
    image: ${POSTGRES_IMAGE:-docker.io/library/postgres:17}
    command: ["psql", "--username", "rollrate", "--set", "ON_ERROR_STOP=1", "--file", "/examples/load-sample.sql"]
    volumes:
      - socket:/var/run/postgresql
      - ./examples:/examples:ro
    depends_on:
      password:
        condition: service_completed_successfully

  rollrate:
    build:
      context: .
      args:
        BUILD_IMAGE: ${BUILD_IMAGE:-docker.io/library/rust:1.95-slim-bookworm}
        RUNTIME_IMAGE: ${RUNTIME_IMAGE:-docker.io/library/debian:bookworm-slim}
    environment:
      DATABASE_URL: postgres://rollrate@postgres/rollrate
      # Apart from the URL, where some characters would need escaping.
      PGPASSWORD: ${POSTGRES_PASSWORD:-rollrate}
      ROLLRATE_ADMIN_KEY: ${ROLLRATE_ADMIN_KEY:-}
      ROLLRATE_SEED: "true"
      ROLLRATE_BOOKS: /examples/books.toml
      ROLLRATE_DATA_URL: postgres://rollrate@postgres/rollrate
      # Safe while the port below is published on loopback only.
      ROLLRATE_ALLOW_ANONYMOUS: ${ROLLRATE_ALLOW_ANONYMOUS:-true}
    volumes:
      - ./examples:/examples:ro
    deploy:
      replicas: ${REPLICAS:-1}
    depends_on:
      sample:
        condition: service_completed_successfully
    stop_grace_period: 2m
    restart: unless-stopped

  proxy:
    image: ${NGINX_IMAGE:-docker.io/library/nginx:1.28}
    ports:
      - 127.0.0.1:8080:8080
    volumes:
      - ./examples/nginx.conf:/etc/nginx/conf.d/default.conf:ro
    depends_on:
      rollrate:
        condition: service_healthy
        # nginx looks up the replicas' addresses when it starts.
        restart: true
    restart: unless-stopped

volumes:
  registry:
  socket:
