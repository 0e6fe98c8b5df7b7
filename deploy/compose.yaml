# Two nodes on PostgreSQL, behind a round-robin proxy on port 7400. See docs/deploy.md.

x-node: &node
  build: ..
  restart: unless-stopped
  # Time to drain, and to finish what was accepted.
  stop_grace_period: 30s
  depends_on:
    postgres:
      condition: service_healthy
  environment:
    TIDEWIRE_STORE: postgres://tidewire:${POSTGRES_PASSWORD:?Set it in deploy/.env}@postgres/tidewire
    TIDEWIRE_SECRET: ${TIDEWIRE_SECRET:?Set it in deploy/.env}
    TIDEWIRE_API_KEY: ${TIDEWIRE_API_KEY:?Set it in deploy/.env}
    # Only the proxy reaches the nodes, and it writes X-Forwarded-For afresh.
    TIDEWIRE_TRUST_PROXY: 10.0.0.0/8,172.16.0.0/12,192.168.0.0/16
  volumes:
    - ./tidewire.json:/etc/tidewire/tidewire.json:ro
    # Shared, so that either node serves the messenger's files.
    - files:/data
  ulimits:
    nofile: 1048576

services:
  node1: *node
  node2: *node

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: tidewire
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it in deploy/.env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the server that sets up a new database listens on its socket alone.
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=tidewire"]
      interval: 2s
      retries: 30

  proxy:
    image: nginx:1.28
    restart: unless-stopped
    depends_on:
      node1:
        condition: service_healthy
      node2:
        condition: service_healthy
    ports:
      - "${TIDEWIRE_LISTEN:-127.0.0.1:7400}:7400"
    volumes:
      - ./nginx.conf:/etc/nginx/nginx.conf:ro
    ulimits:
      nofile: 1048576

volumes:
  files:
  postgres:
